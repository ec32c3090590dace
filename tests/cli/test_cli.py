"""hazardcore fit, and what all commands share."""

import csv
import io
import json
import logging
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from saved import examples

import hazardcore as hc
from hazardcore.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")

RATED = "ratings.csv --id asset --time year --state rating --states 1,2,3,4"
COUNTED = "survey.csv --id pitch --time date --counts sound,linear,alligator,pothole"
PIPES = "pipes.csv --age age --state grade --states A,B,C"
LIVES = "lives.csv --age age --event renewed"
SHORT = "--sample --draws 40 --chains 2 --warmup 40 --seed 1"


def write_files():
    examples.rating_table().to_csv("ratings.csv", index=False)
    hc.datasets.simulate_survey(150, cells=10, variance=1, seed=2).to_csv("survey.csv", index=False)
    examples.pipes().to_csv("pipes.csv", index=False)
    examples.life_table().to_csv("lives.csv", index=False)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_files()


def run(command):
    result = CliRunner().invoke(main, shlex.split(command), prog_name="hazardcore", catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return result


def as_json(command):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(run(f"{command} --json").stdout, parse_constant=refuse)


def as_table(command):
    return pd.read_csv(io.StringIO(run(f"{command} --csv").stdout))


def mistake(command):
    """The message of a command that must fail with one paragraph."""
    result = CliRunner().invoke(main, shlex.split(command), prog_name="hazardcore", catch_exceptions=False)
    message = result.stderr[result.stderr.index("Error: ") :]
    assert result.exit_code in (1, 2) and not result.stdout and message.count("\n") == 1
    return message


def assert_same_estimates(command, fit):
    columns = ["estimate", "se", "lower", "upper"]
    np.testing.assert_allclose(as_table(f"fit {command}")[columns], fit.coef, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(
    ("command", "name"),
    [
        (f"{RATED} --formula 'center(traffic) + owner' --formula 'poly(traffic, 2)' --formula coastal", "markov"),
        (f"{COUNTED} --formula bridge --formula 1 --formula 1 {SHORT}", "aggregated"),
        (f"{COUNTED} --heterogeneity route", "mixed"),
        (f"{RATED} --model discrete --max-step 2", "discrete"),
        (f"{PIPES} --model early", "early"),
        (f"{LIVES} --formula coastal", "weibull"),
    ],
)
def test_each_model_gives_the_library_s_answer(command, name):
    assert_same_estimates(f"{command} --save fit.hcfit", fit := examples.FITS[name]())
    assert hc.load("fit.hcfit").model == fit.model
    assert f"Log-likelihood {fit.loglik:.3f}" in (text := run(f"fit {command}").stdout) and "Check of fit" in text


@pytest.mark.parametrize(
    "command", [RATED, f"{RATED} --model discrete", f"{PIPES} --model early --share 0.5", f"{LIVES} --shape 3"]
)
def test_each_model_samples_and_updates_a_saved_fit(command):
    first = as_json(f"fit {command} {SHORT} --sampler hmc --save first.hcfit")
    assert first["sampler"] == "hmc" and first["waic"] == hc.load("first.hcfit").waic
    assert all(row["rhat"] > 0.9 for row in first["coef"])
    assert "earlier fit prior" in run(f"fit {command} {SHORT} --prior first.hcfit").stdout


def test_estimation_flags_reach_the_model():
    fit = hc.MarkovHazard("coastal").fit(examples.ratings(), errors="cluster", level=0.8)
    assert_same_estimates(f"{RATED} --formula coastal --errors cluster --level 0.8 --threads 1", fit)
    stopped = as_json(f"fit {RATED} --max-iterations 0")
    assert stopped["converged"] is False and "Raise --max-iterations" in stopped["warnings"][-1]


def test_pairs_without_a_header_with_merged_states_and_two_dates():
    table = pd.DataFrame({"a": [9, 9, 8, 8, 7, 9], "b": [9, 8, 7, 8, 7, 6], "t0": 2000, "t1": 2003, "n": range(5, 11)})
    table.to_csv("pairs.txt", sep="\t", header=False, index=False)
    data = hc.Ratings.from_pairs(table, before="a", after="b", interval=3.0, states=[9, 8, [7, 6]], weight="n")
    fit, states = hc.MarkovHazard().fit(data), "--states 9,8,7/6"
    assert_same_estimates(
        f"pairs.txt --names a,b,t0,t1,n --before a --after b --interval t0,t1 --weight n {states}", fit
    )
    unnamed = "--header none --before column1 --after column2 --interval 3 --weight column5"
    assert_same_estimates(f"pairs.txt {unnamed} {states}", fit)


def test_pairs_of_areas_and_a_register():
    table = pd.DataFrame({"a0": [0, 0.5, 1], "b0": [0, 0, 0.5], "a1": [1, 1.5, 1], "b1": [0.5, 0, 1.5]})
    table.to_csv("areas.csv", index=False)
    data = hc.Counts.from_pairs(table, before=["a0", "b0"], after=["a1", "b1"], interval=2.0, total=10.0, cell_size=0.5)
    command = "areas.csv --before a0,b0 --after a1,b1 --interval 2 --total 10 --cell-size 0.5 --likelihood truncated"
    assert_same_estimates(command, hc.AggregatedHazard(likelihood="truncated").fit(data))
    register = pd.DataFrame({"laid": range(1940, 1980), "out": [1990 + k // 3 if k % 3 else None for k in range(40)]})
    register.to_csv("register.csv", index=False)
    lives = hc.Lifetimes.from_years(register, installed="laid", renewed="out", observed=(1988, 2004))
    assert_same_estimates(
        "register.csv --installed laid --renewed out --observed 1988,2004", hc.WeibullLife().fit(lives)
    )


@pytest.mark.parametrize(
    ("sign", "cut", "states"),
    [
        (1, "2,3,4", ["under 2", "2 to 3", "3 to 4", "4 or more"]),
        (-1, "-1.5,-2.5,-3.5", ["-1.5 or more", "-2.5 to -1.5", "-3.5 to -2.5", "under -3.5"]),
    ],
)
def test_a_measure_is_cut_and_an_asset_has_two_columns(sign, cut, states):
    table = examples.rating_table()
    # Joined without care, 1 and 11 would be the same asset as 11 and 1.
    table.assign(road=table["asset"] // 15, km=table["asset"] % 15, iri=sign * table["rating"]).to_csv("iri.csv")
    command = f"iri.csv --id road,km --time year --state iri --cut={cut}"
    assert_same_estimates(command, hc.MarkovHazard().fit(examples.ratings()))
    assert as_json(f"fit {command}")["states"] == states


@pytest.mark.parametrize(
    ("tests", "query"),
    [
        ("--where owner=CITY,市", "owner != 'state'"),
        ("--where 'owner != city' --where 'built>=1990.5'", "owner != 'city' and built >= 1990.5"),
        ("--where coastal=1.0 --where rating!=", "coastal == 1 and rating == rating"),
        ("--where 'year<2021-01-01'", "year < 2021.0021"),
    ],
)
def test_where_keeps_the_rows_that_pass(tests, query):
    kept = examples.rating_table().query(query)
    data = hc.Ratings.from_inspections(kept, id="asset", time="year", state="rating", states=[1, 2, 3, 4])
    assert_same_estimates(f"{RATED} {tests}", hc.MarkovHazard().fit(data))
    assert f"Kept {len(kept)} of 600 rows" in run(f"fit {RATED} {tests}").stderr


def test_excluded_rows_keep_their_place_in_the_file():
    result = run(f"fit {RATED} --where 'asset>1' --excluded out.csv")
    assert "1 missing value. --excluded FILE lists them" in result.stderr
    assert pd.read_csv("out.csv")[["row", "reason", "asset"]].to_numpy().tolist() == [[5, "missing value", 2]]


def test_json_has_null_where_there_is_no_estimate():
    found = as_json(f"fit {RATED},5")
    assert found["coef"][-1] == {"stage": 4, "term": "Intercept", **dict.fromkeys(["estimate", "se", "lower", "upper"])}
    assert found["not_estimable"] == {"4": "state 4 is never left"} and found["excluded"] == {"missing value": 1}


def test_groups_in_json_and_as_csv_that_a_spreadsheet_will_not_run():
    labels = ["=1+1", "@SUM(A1)", "+cmd", "-2+3", '橋, "A"', "-5"]
    table = examples.rating_table(variance=1)
    table.assign(**{"=g": np.array(labels)[table["asset"] % 6]}).to_csv("ratings.csv", index=False)
    found = as_json(f"fit {RATED} --heterogeneity =g --groups groups.csv --save fit.hcfit")
    fit = hc.load("fit.hcfit")
    assert [row["=g"] for row in found["groups"]] == fit.groups.index.tolist()
    assert [found["variance"], *found["variance_interval"]] == [fit.variance, *fit.variance_interval]
    assert Path("groups.csv").read_bytes().startswith(b"\xef\xbb\xbf'=g,multiplier")
    cells = {row[0] for row in csv.reader(Path("groups.csv").read_text("utf-8").splitlines()[1:])}
    assert cells == {"'=1+1", "'@SUM(A1)", "'+cmd", "'-2+3", '橋, "A"', "-5"}


@pytest.mark.parametrize(
    ("command", "advice"),
    [
        ("fitt", "No such command"),
        ("fit", "Missing argument"),
        ("fit ratings.csv", "Say which columns"),
        (f"fit {RATED} --fromula x", "--formula"),
        (f"fit {RATED.replace('ratings', 'rating')}", "no such file"),
        (f"fit {RATED} --state ratng", "Did you mean 'rating'"),
        (f"fit {RATED} --id aset,owner", "Did you mean 'asset'"),
        (f"fit {RATED} --formula trafic", "Did you mean 'traffic'"),
        (f"fit {RATED} --heterogeneity onwer", "Did you mean 'owner'"),
        (f"fit {RATED} --states 1,2,3", "Add it to --states, or to --missing"),
        (f"fit {RATED} --states 1,,2", "empty item"),
        (f"fit {RATED} --formula 'a +'", "Cannot read the formula"),
        (f"fit {RATED} --formula 1 --formula 1", "3 stages"),
        (f"fit {RATED} --formula 'I(traffic.rank())' --save f", "may not hold"),
        ("fit ratings.csv --id asset --time year --state rating", "give --states too"),
        ("fit ratings.csv --before rating --after rating --interval 2", "give --states too"),
        (f"fit {RATED} --weight traffic", "--weight cannot be used when a row is an inspection"),
        (f"fit {RATED} --model weibull", "needs lifetimes"),
        (f"fit {RATED} --model early", "Use --age"),
        (f"fit {RATED} --model discrete --formula coastal", "--formula cannot be used with --model discrete"),
        (f"fit {RATED} --draws 10", "without --sample"),
        (f"fit {RATED} --sample --errors robust", "with --sample"),
        (f"fit {RATED} --sample --prior ratings.csv", "not a saved fit"),
        (f"fit {RATED} --level 95", "between 0 and 1"),
        (f"fit {RATED} --json --csv", "--csv cannot be used with --json"),
        (f"fit {RATED} --groups g.csv", "without --heterogeneity"),
        (f"fit {RATED} --report ratings.csv", "would overwrite"),
        (f"fit {RATED} --save nowhere/fit", "no folder 'nowhere'"),
        (f"fit {RATED} --format nbi", "Try it without --format"),
        (f"fit {RATED} --year 2015", "--year cannot be used with --format table"),
        (f"fit {RATED} --where owner", "not a test"),
        (f"fit {RATED} --where 'owner>3'", "numbers or dates"),
        (f"fit {RATED} --where 'year=1'", "No row passes --where 'year=1'"),
        (f"fit {RATED} --where 'asset>9' --states 1,2", "among those kept"),
        (f"fit {RATED} --cut 1,3,2", "must rise, or fall"),
        (f"fit {COUNTED} --cell-size 3 --likelihood exact", "--likelihood 'sequential', or pass --round-cells"),
    ],
)
def test_a_mistake_is_one_paragraph_with_the_remedy(command, advice):
    assert advice in mistake(command)


def test_the_compiling_message_reaches_standard_error(monkeypatch):
    from hazardcore.cli import fit
    from hazardcore.kernels.cache import _announce_compiling

    monkeypatch.setattr(fit, "run", lambda _: _announce_compiling.__wrapped__())
    result = run("fit anything")
    assert result.stderr.count("is compiling") == 1 and not result.stdout
    assert not logging.getLogger("hazardcore").isEnabledFor(logging.INFO)


def test_help_has_examples_and_imports_nothing_heavy():
    assert all("Examples:" in run(f"{name} --help").stdout for name in main.commands)
    command = [sys.executable, "-X", "importtime", "-m", "hazardcore", "fit", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "Usage: hazardcore fit" in done.stdout and "click" in done.stderr and "numpy" not in done.stderr


@pytest.mark.parametrize("name", main.commands)
def test_the_examples_in_the_help_use_real_flags(name):
    command = main.commands[name]
    for example in command._examples.replace("\\\n", "").strip().split("\n\n"):
        words = shlex.split(example)
        assert command.make_context(name, words[words.index(name) + 1 :]).args == []


@pytest.mark.study
def test_compile_reaches_every_kernel():
    # A fresh process, because the other tests have loaded kernels into this one.
    script = """
import importlib, pkgutil, hazardcore.kernels as package
from hazardcore.cli import main
main(["compile"], standalone_mode=False)
modules = [importlib.import_module(f"{package.__name__}.{m.name}") for m in pkgutil.iter_modules(package.__path__)]
kernels = {f for m in modules for f in vars(m).values() if type(getattr(f, "_cache", None)).__name__ == "KernelCache"}
print(len(kernels), [f.__name__ for f in kernels if not f.signatures])
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    count, missed = done.stdout.splitlines()[-1].split(" ", 1)
    assert "The compiled kernels are in" in done.stdout and int(count) > 20
    assert missed == "[]"
