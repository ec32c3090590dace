"""That a slowdown fails a reduced run, and that every row is published. Nothing here is timed."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import publish
import pytest

BENCHMARKS = """
import os, pytest

@pytest.mark.parametrize("case", ["steady", "slow", "dear", "large", "noisy", "faster", "new"])
def test_it(report, case, seen=[]):
    seen.append(case)
    report.time(lambda: None, 1)
    changes = {"steady": 3, "slow": 5, "dear": 5, "large": 2, "noisy": 5 ** (seen.count(case) == 1), "faster": 0.1}
    change = changes.get(case, 1) if os.path.exists("changed") else 1
    work = "renamed" if case == "new" and os.path.exists("changed") else case
    options = {"dear": {"at_most": 1}, "large": {"cost": True, "unit": "MB"}}.get(case, {"at_least": 10})
    report.ratio(work, "a peer", change, 12, detail=case == "large", **options)
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Runs made-up benchmarks that have changed since their floors were set."""
    folder = tmp_path_factory.mktemp("suite")
    for name in ("conftest.py", "floors.py", "publish.py"):
        shutil.copy(Path(__file__).with_name(name), folder)
    (folder / "test_made_up.py").write_text(BENCHMARKS)

    def run(*options):
        command = [sys.executable, "-m", "pytest", "-q", "-rf", "--benchmark-json=run.json", *options]
        return subprocess.run(command, cwd=folder, capture_output=True, text=True)

    assert run("--set-floors").returncode == 0
    (folder / "changed").touch()
    run.json = folder / "run.json"
    return run


def test_a_lasting_slowdown_fails_a_reduced_run(run):
    done = run("--reduced")
    failed = [line.split("[")[1].split("]")[0] for line in done.stdout.splitlines() if line.startswith("FAILED")]
    assert done.returncode == 1 and failed == ["slow", "dear", "large", "new"]
    assert "a gain of 2.4 is below the floor of 3 " in done.stdout and "make bench-floors" in done.stdout


def test_a_whole_run_has_no_floors_and_rows_of_no_known_task_are_published(run, tmp_path):
    assert run().returncode == 0
    (tmp_path / "images").mkdir()
    (page := tmp_path / "performance.md").write_text(f"Before\n{publish.START}\nstale\n{publish.END}\nAfter")
    publish.main(run.json, tmp_path)
    shown, folded = page.read_text("utf-8").split("<details>")
    assert shown.startswith("Before") and folded.endswith("After") and "stale" not in shown
    assert f"### {publish.OTHER}" in shown and "| large | 2 MB |" in folded
    assert "| renamed | 1 s | **12 times as fast** as a peer (12 s) | at least 10 |" in shown
    assert "| slow | 5 s | **2.4 times as fast** as a peer (12 s) | at least 10, **missed** |" in shown
    assert "| dear | 5 s | **0.42 times as long** as a peer (12 s) | at most 1 |" in shown
    assert (shown + folded).count("a peer") == len(json.loads(run.json.read_text())["benchmarks"])


def test_a_near_miss_is_not_rounded_to_its_target():
    assert publish.times({"ratio": 11.04, "at_least": None, "at_most": 11}) == "11.04"
