import base64
import sys
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from cli.test_cli import COUNTED, LIVES, PIPES, RATED, SHORT, as_json, run, write_files
from matplotlib.figure import Figure
from saved import examples

import hazardcore as hc

pytestmark = pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")

SECTIONS = ["What was read", "What was excluded", "Estimates", "Diagnostics", "Check of fit", "Forecast"]


class Report(HTMLParser):
    """A page as a browser would take it apart."""

    def __init__(self, path="out.html"):
        super().__init__()
        self.tags, self.links, self.pieces, self._open = set(), [], [], None
        self.feed(Path(path).read_text("utf-8"))
        self.text = "\n".join(text for tag, text in self.pieces if tag != "style")
        self.sections = [text for tag, text in self.pieces if tag == "h2"]
        self.cells = [text for tag, text in self.pieces if tag == "td"]
        encoded = [link.partition(",")[2] for link in self.links if link.startswith("data:image/svg")]
        self.pictures = [ElementTree.fromstring(base64.b64decode(data)) for data in encoded]

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self._open = tag
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        if text.strip():
            self.pieces.append((self._open, text))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_files()


@pytest.fixture
def no_matplotlib(monkeypatch):
    for name in [name for name in sys.modules if name.startswith(("matplotlib", "hazardcore.plot."))]:
        monkeypatch.setitem(sys.modules, name, None)


@pytest.mark.parametrize(
    ("command", "pictures"),
    [
        (f"{COUNTED} --formula bridge {SHORT}", 5),
        (f"{RATED} --model discrete", 3),
        (f"{PIPES} --model early", 5),
        (f"{LIVES} --formula coastal", 4),
    ],
)
def test_each_model_has_a_whole_self_contained_report(command, pictures):
    found, report = as_json(f"fit {command} --report out.html"), Report()
    assert report.sections == SECTIONS and len(report.pictures) == pictures and "Not drawn" not in report.text
    assert all(link.startswith(("data:", "#")) for link in report.links) and "script" not in report.tags
    assert all(f"{row['estimate']:#.4g}" in report.cells for row in found["coef"] if row["estimate"])
    assert all(message in report.text for message in found["warnings"] + found["check"]["messages"])


def test_the_user_s_text_stays_text():
    attack = "<script>alert(1)</script>"
    table = examples.rating_table(variance=1).rename(columns={"asset": "<b>id"})
    table["owner"] = table["owner"].replace({"city": attack, "state": '"><iframe src=x>$a$\x07'})
    table["rating"] = table["rating"].map({1: "<i>", 2: "&amp;", 3: "橋", 4: "<u>"})
    table.to_csv("<hr>.csv", index=False)
    columns = "--id <b>id --time year --state rating --states <i>,&amp;,橋,<u>"
    run(f"fit <hr>.csv {columns} --formula owner --heterogeneity <b>id --report out.html")
    report = Report()
    assert not report.tags & {"script", "iframe", "i", "u", "hr"} and "Groups" in report.sections
    assert {"<i>", "&amp;", "橋", f"owner[T.{attack}]"} <= set(report.cells) and "<b>id" in report.text
    assert any(attack in "".join(picture.itertext()) for picture in report.pictures)
    assert not any(node.tag.endswith("script") for picture in report.pictures for node in picture.iter())


def test_exclusions_typical_covariates_and_what_is_not_estimable(no_matplotlib):
    run(f"fit {RATED},5 --formula 'traffic + coastal' --at coastal=1 --report out.html --save fit")
    report, traffic = Report(), np.quantile(examples.ratings().covariates["traffic"], 0.5, method="inverted_cdf")
    assert {"missing value", "5", "state 4 is never left"} <= set(report.cells) and "nan" not in report.cells
    assert f"traffic = {traffic:g}, coastal = 1." in report.text
    assert f"{hc.load('fit').at(traffic=traffic, coastal=1).expected_path()[3]:#.4g}" in report.cells


def test_forecasts_and_stocks_have_reports():
    run(f"fit {RATED} --save fit")
    run(f"fit {LIVES} --save life")
    for command, pictures in {
        "forecast fit --start 2": 2,
        "forecast fit ratings.csv --condition rating --by owner": 1,
        "forecast life lives.csv --by coastal --years 10 --draws 20": 1,
        f"stock {RATED} --states 1/2,3/4 --built built --until 2050": 1,
        "stock --abe-sugisaki --construction 10 --until 90 --rejuvenate-at 40,60": 2,
        "forecast fit ratings.csv --condition rating --repairs": 0,
    }.items():
        run(f"{command} --report out.html")
        assert len((report := Report()).pictures) == pictures and len(report.cells) > 20
    assert "first 200 of 600 rows" in report.text


def test_the_demo_needs_no_extra(no_matplotlib):
    result, report = run("demo"), Report("hazardcore-demo.html")
    assert "Plots need the plot extra" in report.text and not report.pictures and "Sampling" in result.stderr
    assert "-3.307" in result.stdout  # The first log rate of Table 4.
    rows = [line.split() for line in result.stdout.partition("beside the true")[2].splitlines()[2:8]]
    true, estimate, se = np.array([row[2:5] for row in rows], float).T
    assert true.tolist() == hc.datasets.pavement_coefficients()["estimate"].tolist()
    assert (abs(estimate - true) < 4 * se).all() and "3.824" in result.stdout and "3.824" in report.cells
    assert report.sections[-1].startswith("A plan") and "works in year 0" in result.stdout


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


@pytest.mark.parametrize(("command", "answer"), REAL.values(), ids=REAL)
def test_each_public_file_goes_from_disk_to_a_report(command, answer, real_data, no_matplotlib):
    Path("data").symlink_to(real_data)
    found, report = as_json(f"fit data/{command} --report out.html"), Report()
    estimates = [row["estimate"] for row in found["coef"]]
    assert found["converged"] and report.sections == SECTIONS
    assert all(f"{estimate:#.4g}" in report.cells for estimate in estimates)
    if answer is not None:
        np.testing.assert_allclose(estimates, answer, atol=2e-5)
