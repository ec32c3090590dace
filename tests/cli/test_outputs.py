"""No output takes the place of anything but an earlier one, and no result is lost with a file."""

import os
import zipfile

import pytest
from click.testing import CliRunner

import hazardcore as hc
from hazardcore.cli import main

FIT = "--id asset --time year --state rating --states 1,2,3,4"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    hc.datasets.simulate_ratings(100, rates=(0.12, 0.08, 0.06), variance=1, seed=1).to_csv("survey.csv", index=False)
    (tmp_path / "notes.html").write_text("<!DOCTYPE html>\n<html lang='en'><p>Mine</p></html>")
    os.link("survey.csv", "hard.txt")
    os.symlink("survey.csv", "soft.txt")
    assert run(f"fit survey.csv {FIT} --save old.hcfit").exit_code == 0
    return tmp_path


def run(line):
    return CliRunner().invoke(main, line.split())


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    "line",
    [
        f"fit surv*.csv {FIT} --report survey.csv",
        f"fit survey.csv {FIT} --excluded hard.txt",
        f"fit hard.txt {FIT} --save soft.txt",
        f"fit survey.csv {FIT} --report notes.html",
        f"fit survey.csv {FIT} --report old.hcfit",
        f"fit survey.csv {FIT} --heterogeneity asset --groups notes.html",
        f"fit survey.csv {FIT} --sample --prior old.hcfit --save old.hcfit",
        "forecast old.hcfit --report survey.csv",
        "stock --abe-sugisaki --construction 5 --until 20 --report survey.csv",
        "demo --report survey.csv",
    ],
)
def test_other_files_are_never_replaced(folder, line):
    before, result = contents(folder), run(line)
    assert result.exit_code and ("would overwrite" in result.output or "will not be replaced" in result.output)
    assert contents(folder) == before


def test_save_refuses_another_kind_of_file(folder):
    before = contents(folder)
    with pytest.raises(hc.DataError, match="survey.csv exists and is not a saved fit"):
        hc.load("old.hcfit").save("survey.csv")
    assert contents(folder) == before


def test_earlier_outputs_and_empty_files_are_replaced(folder):
    (folder / "r.html").touch()
    assert [run(f"forecast old.hcfit --report r.html --title {title}").exit_code for title in "AB"] == [0, 0]
    page = (folder / "r.html").read_text(encoding="utf-8")
    assert "<h1>B</h1>" in page and "How far to trust it" in page
    line = f"fit survey.csv {FIT} --heterogeneity asset --save old.hcfit --excluded x.csv --groups g.csv"
    assert [run(line).exit_code for _ in range(2)] == [0, 0] and hc.load("old.hcfit").variance > 0


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_failed_write_loses_neither_the_results_nor_the_other_files(folder):
    result = run(f"fit survey.csv {FIT} --save /dev/full --excluded x.csv")
    assert result.exit_code == 1 and "Intercept" in result.stdout and (folder / "x.csv").exists()
    result = run("forecast old.hcfit --report /dev/full")
    assert result.exit_code == 1 and "Probability of each state" in result.stdout


@pytest.mark.parametrize("compression", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
def test_an_archive_with_a_manifest_of_its_own_is_kept(folder, compression):
    with zipfile.ZipFile("delivery.zip", "w", compression) as archive:
        archive.writestr("manifest.json", '{"name": "survey"}')
    before = (folder / "delivery.zip").read_bytes()
    assert "is not a saved fit" in run(f"fit survey.csv {FIT} --save delivery.zip").stderr
    assert (folder / "delivery.zip").read_bytes() == before
