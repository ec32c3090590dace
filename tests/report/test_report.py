"""Reports from the command line."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest
from cli.test_cli import COUNTED, LIVES, PIPES, RATED, SHORT, as_json, mistake, run, write_files
from matplotlib.figure import Figure
from report.pages import CODE, Report
from saved import examples

import hazardcore as hc

pytestmark = pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")

METHOD = ["Method and coefficients", "The check in detail"]
OWN_WORDS = """
    ratings survey pipes lives csv asset pitch year date rating owner city state coastal traffic bridge heavy sound
    linear alligator pothole age grade renewed built route renew name cost hazardcore AIC WAIC hat Abe Sugisaki
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_files()


@pytest.fixture
def no_matplotlib(monkeypatch):
    for name in [name for name in sys.modules if name.startswith(("matplotlib", "hazardcore.plot."))]:
        monkeypatch.setitem(sys.modules, name, None)


@pytest.mark.parametrize(
    ("command", "answers", "pictures"),
    [
        (f"fit {COUNTED} --formula bridge {SHORT}", 4, 4),
        (f"fit {RATED} --model discrete", 4, 3),
        (f"fit {RATED} --model hidden --formula owner --no-backtest", 4, 5),
        (f"fit {PIPES} --model early", 4, 3),
        (f"fit {LIVES} --formula coastal --by coastal", 3, 3),
        ("forecast fit --start 2", 4, 2),
        ("forecast fit ratings.csv --by owner --years 30 --draws 20", 4, 2),
        ("plan fit ratings.csv --treatments works.csv --target 40% --years 3 --discount 0.04 --curve 50,90", 6, 4),
        (f"backtest {RATED} --until 2018 --horizon 4 --model markov --model discrete", 2, 2),
        (f"stock {RATED} --states 1/2,3/4 --built built --until 2050", 3, 0),
        ("stock --abe-sugisaki --construction 10 --until 90 --rejuvenate-at 40,60", 4, 2),
    ],
)
def test_each_report_leads_with_answers_in_plain_words_of_either_language(command, answers, pictures):
    Path("works.csv").write_text("name,state,to,cost\nrenew,4,1,1\n")
    if " fit " in command:
        run(f"fit {RATED} --save fit")
    run(f"{command} --report out.html")
    run(f"{command} --report ja.html --language ja")
    report, japanese = Report(), Report("ja.html")
    assert len(report.answers) == answers and report.source.index('class="answer') < report.source.index("<table")
    assert len(report.pictures) == len(japanese.pictures) >= pictures and "Not drawn" not in report.text
    assert all(link.startswith(("data:", "#")) for link in report.links)
    assert CODE.findall(" ".join([report.text, *report.drawn, japanese.text])) == []
    english = re.findall("[A-Za-z]{3,}", " ".join([japanese.text, *japanese.drawn]))
    assert '<html lang="ja">' in japanese.source and set(english) - set(OWN_WORDS.split()) == set()


def test_the_user_s_text_stays_text():
    attack = "</script><u>alert(1)"
    table = examples.rating_table(variance=1).rename(columns={"asset": "<em>id"})
    table["owner"] = table["owner"].replace({"city": attack, "state": '"><iframe src=x>$a$\x07'})
    table["rating"] = table["rating"].map({1: "<s>", 2: "&amp;", 3: "橋", 4: "<q>"})
    table.to_csv("<hr>.csv", index=False)
    columns = "--id <em>id --time year --state rating --states <s>,&amp;,橋,<q>"
    run(f"fit <hr>.csv {columns} --formula owner --heterogeneity <em>id --by owner --title <kbd> --report out.html")
    report = Report()
    assert not report.user_tags & {"u", "em", "s", "q", "hr", "kbd"} and "<iframe" not in report.source
    listed = report.table("The repair list")
    assert attack in set(listed["owner"]) and {"&amp;", "橋", "<q>"} <= set(listed["Last condition"])
    assert "<em>id" in listed and "<q>" in report.drawn
    assert not any(node.tag.endswith("script") for picture in report.pictures for node in picture.iter())


def test_typical_covariates_and_what_is_not_estimable(no_matplotlib):
    run(f"fit {RATED},5 --formula 'traffic + coastal' --at coastal=1 --report out.html --save fit")
    report, traffic = Report(), np.quantile(examples.ratings().covariates["traffic"], 0.5, method="inverted_cdf")
    assert "state 4 is never left" in report.text and CODE.findall(report.text) == []
    assert report.answers["How long does it last?"] == "The data cannot say"
    assert report.answers["How much is in state 5?"] == "The data cannot forecast this"
    assert f"traffic = {traffic:.4g}, coastal = 1." in report.text
    years = hc.load("fit").at(traffic=traffic, coastal=1).expected_path()[3]
    assert report.table("Expected years")["Estimate"].tolist()[3:] == [f"{years:.1f}", "–"]


def write_sheet(path, lines):
    if path.endswith(".csv"):
        Path(path).write_text("\n".join(lines) + "\n")
        return
    book = pytest.importorskip("openpyxl").Workbook()
    for line in lines:
        book.active.append([cell.strip('"') or None for cell in line.split(",")])
    book.save(path)


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
def test_rows_are_counted_as_a_spreadsheet_counts_them(ending, no_matplotlib):
    rows = [f"{k},{year},{1 + (k % 2) * (year > 2000)},x" for k in range(40) for year in (2000, 2004)]
    header, other = "asset,year,rating,note", "77,2000,1,other"
    write_sheet(f"a.{ending}", ["Survey of the north", "", header, other, '90,2000,1,"two\nlines"', "", "91,2000,,x"])
    write_sheet(f"b.{ending}", [header, *rows, "90,2004,2,x", "92,2000,1,x", "92,2003,2,x", "93,2000,,x"])
    flags = "--id asset --time year --state rating --states 1,2 --where note!=other --report out.html"
    run(f"fit a.{ending} b.{ending} {flags}")
    excluded = Report().table("Those rows")
    assert excluded[["File", "Row", "asset"]].to_numpy().tolist() == [
        [f"a.{ending}", "7", "91"],
        [f"b.{ending}", "85", "93"],
    ]

    write_sheet(f"c.{ending}", ["Today", "", "rating,length", "1,5", "", "2,", "2,7"])
    run(f"fit b.{ending} {flags.partition(' --where')[0]} --save fit")
    run(f"forecast fit c.{ending} --condition rating --amount length --report out.html")
    assert "these rows: row 6." in Report().text and Report().table("The repair list")["Row"].tolist() == [
        "6",
        "7",
        "4",
    ]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--language ja", "without --report"),
        ("--amount traffic", "without --report"),
        ("--report out.html --poor 9", "9"),
        ("--report out.html --by nothing", "nothing"),
    ],
)
def test_a_report_s_flags_are_checked_before_the_fit(flags, cause):
    message = mistake(f"fit {RATED} {flags} --save fit")
    assert cause in str(message) and not Path("fit").exists()


def test_the_demo_needs_no_extra(no_matplotlib):
    result, report = run("demo"), Report("hazardcore-demo.html")
    assert "installed without its plot extra" in report.text and not report.pictures and "Sampling" in result.stderr
    assert "-3.307" in result.stdout  # The first log rate of Table 4.
    rows = [line.split() for line in result.stdout.partition("beside the true")[2].splitlines()[2:8]]
    true, estimate, se = np.array([row[2:5] for row in rows], float).T
    assert true.tolist() == hc.datasets.pavement_coefficients()["estimate"].tolist()
    assert (abs(estimate - true) < 4 * se).all() and "3.824" in result.stdout and "3.82" in report.cells
    assert "What does it cost?" in report.answers and "simulated network" in report.text
    assert "The works" in report.sections and "works in year 0" in result.stdout


def test_group_ranking():
    table = hc.datasets.simulate_survey(40, surveys=4, cells=30, variance=1, seed=0)
    data = hc.Counts.from_inspections(
        table, id="pitch", time="date", counts=["sound", "linear", "alligator", "pothole"]
    )
    fit = hc.AggregatedHazard(heterogeneity="pitch").fit(data)
    ax, groups = hc.plot.group_ranking(fit, most=39, ax=Figure().subplots()), fit.groups.head(39)
    assert [label.get_text() for label in ax.get_yticklabels()] == groups.index.astype(str).tolist()
    bars = sorted((y, left, right) for lines in ax.collections for (left, y), (right, _) in lines.get_segments())
    np.testing.assert_array_equal(np.array(bars)[:, 1:], groups[["lower", "upper"]])
    marks = {line.get_label(): list(line.get_xdata()) for line in ax.lines}
    assert marks["faster"] == groups.query("lower > 1")["multiplier"].tolist() and "39 of 40" in ax.get_ylabel()
    with pytest.raises(hc.DataError, match="heterogeneity"):
        hc.plot.group_ranking(hc.AggregatedHazard().fit(data))


NEW_YORK = "nyc-decks.txt --names before,after,years,bridge,x1,x2 --before before --after after --interval years"
REAL = {
    "new york": (f"{NEW_YORK} --states 1,2,3,4,5,6,7", [-1.06188, -1.44198, -1.81356, -2.188, -2.32261, -1.63428]),
    "miyagi": (
        "miyagi-bridges.txt --before before --after after --interval interval --states I,II,III/IV",
        np.log([0.0907991, 0.0143697]),
    ),
    "oregon pairs": (
        "nbe-oregon-pairs.csv --before CS1_0,CS2_0,CS3_0 --after CS1_1,CS2_1,CS3_1 --interval YEAR_0,YEAR_1 "
        "--likelihood multinomial",
        [-4.60029, -6.09982],
    ),
    "transformers": ("power-transformers.csv --age time --event event --entry entry", np.log([81.4433, 3.46597])),
    "maryland": ("nbi-maryland-*.txt --format nbi --id id --time date --state deck --states 9/8,7,6,5/4/3/2/1/0", None),
    "oregon": (
        "nbe-oregon-2015.xml data/nbe-oregon-infobridge.txt --format nbe --id id --time year --counts cs2,cs3 "
        "--total total --likelihood multinomial",
        None,
    ),
    "sewers": ("sewer-germany.csv --age pipe_age --state substanzklasse --states 6,5,4,3,2,1", None),
    "ltpp": (
        "ltpp-flexible.csv --id STATE_CODE,SHRP_ID,CONSTRUCTION_NO --time VISIT_DATE --state MEAN_IRI "
        "--cut 1,1.5,2,2.7",
        None,
    ),
}


@pytest.mark.study
@pytest.mark.parametrize(("command", "answer"), REAL.values(), ids=REAL)
def test_each_public_file_goes_from_disk_to_a_report(command, answer, real_data, no_matplotlib):
    Path("data").symlink_to(real_data)
    found, report = as_json(f"fit data/{command} --report out.html"), Report()
    estimates = [row["estimate"] for row in found["coef"]]
    assert found["converged"] and len(report.answers) >= 3 and report.sections[-2:] == METHOD
    assert report.table("Coefficients")["Estimate"].astype(float).tolist() == [float(f"{x:.3g}") for x in estimates]
    assert CODE.findall(" ".join([*report.answers, *report.answers.values(), report.remarks])) == []
    if answer is not None:
        np.testing.assert_allclose(estimates, answer, atol=2e-5)


def test_pairs_without_ids_may_count_an_asset_twice(no_matplotlib):
    Path("pairs.csv").write_text("road,a,b\n" + "A,1,1\nA,1,2\nB,1,1\nB,1,1\n" * 9)
    line = "fit pairs.csv --before a --after b --interval 1 --states 1,2 --report out.html"
    run(line)
    assert "Each row is taken for one asset" in Report().notices[0]
    run(f"{line} --id road")
    assert not Report().notices and Report().answers["What is the chance that it is in state 2?"].startswith(
        "0% when new"
    )
