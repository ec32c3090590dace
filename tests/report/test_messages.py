"""The catalogue against the source, and against what real runs say."""

import ast
import re
import time
import tomllib
from functools import cache
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.figure import Figure
from saved import examples

import hazardcore as hc
from hazardcore.errors import collecting_warnings
from hazardcore.fitting.content import Asset
from hazardcore.fitting.summary import method_lines
from hazardcore.report.messages import PLACEHOLDER, catalogue, plain, untranslated

PACKAGE = Path(hc.__file__).parent
TEMPLATES = [(kind, template) for kind, templates in catalogue().items() for template in templates]
BANNED = re.compile(r"\b(?:NaN|nan|inf)\b|\w_\w|\[T\.|\w=|--[a-z]|\(s\)|\b(?:hc|fit)\.\w|\w\(\)|[a-z](?:Hazard|Life)")
JAPANESE = re.compile("[\u3040-\u30ff\u4e00-\u9fff～]")
END = "\0"


def words(text):
    return re.findall(r"[A-Za-z_]+", re.sub(r"\(s\)|\[T\.", " ", text).lower())


def corpus(texts):
    return " " + " ".join(" ".join([END, *words(text), END]) for text in texts) + " "


def is_made_of(text, known):
    """Whether the words lie within one of a corpus's texts, or run from the end of one into the start of others."""
    wanted = words(text)

    @cache
    def holds(start):
        lead = f" {END}" * bool(start)
        return f"{lead} {' '.join(wanted[start:])} " in known or any(
            f"{lead} {' '.join(wanted[start:cut])} {END} " in known and holds(cut)
            for cut in range(start + 1, len(wanted))
        )

    return not wanted or holds(0)


def strings(node):
    """The literal text under a node, without docstrings and number formats."""
    if isinstance(node, ast.Constant):
        yield from [node.value] * isinstance(node.value, str)
    elif isinstance(node, ast.FormattedValue):
        yield from strings(node.value)
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        for child in ast.iter_child_nodes(node):
            yield from strings(child)


@pytest.fixture(scope="module")
def trees():
    return [ast.parse(path.read_text("utf-8")) for path in PACKAGE.rglob("*.py") if path.parent.name != "report"]


def test_the_languages_show_the_same_placeholders():
    for _, template in TEMPLATES:
        en, ja = (set(PLACEHOLDER.findall(text)) for text in (template.en, template.ja))
        assert en == ja and en <= set(template.names) and bool(template.en) == bool(template.ja), template.source
        assert len(set(template.names)) == len(template.names), template.source
        assert not {name for name in template.names if len(name) == 1} - en, template.source  # No number is lost.
        assert "n" in template.names or not re.search(r"\(s\)|\|", template.en), template.source


def test_no_wording_is_for_programmers():
    wordings = [PLACEHOLDER.sub("x", text).replace("(s)", "") for _, t in TEMPLATES for text in (t.en, t.ja)]
    assert [text for text in wordings if BANNED.search(text)] == []


def test_japanese_sentences_are_polite():
    endings = [t.ja for t in catalogue()["sentence"] if t.ja.endswith("。") and not t.ja.endswith(("}。", "）。"))]
    assert len(endings) > 200
    assert [text for text in endings if not re.search("(?:す|ん|した|ください)。$", text)] == []


def test_the_source_still_has_every_template_s_words(trees):
    # Keywords and the names of classes and arguments become labels too.
    names = [getattr(node, field, None) for tree in trees for node in ast.walk(tree) for field in ("arg", "name")]
    names = [name.replace("_", " ") for name in names if isinstance(name, str)] + ["True", "False"]
    known = corpus({*(text for tree in trees for text in strings(tree)), *names})
    assert not is_made_of("The map omits every asset", known)
    former = tomllib.loads((PACKAGE / "report/catalogue/saved.toml").read_text("utf-8"))["sentence"]
    lost = {t.source for _, t in TEMPLATES if not all(is_made_of(piece[0], known) for piece in t.fixed)}
    assert lost - set(former) == set()


def test_every_warning_has_a_template(trees):
    calls = [node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Call)]
    warned = [call.args[0] for call in calls if getattr(call.func, "id", "") in ("warn", "_warn_once")]
    parts = [part for node in warned for text in strings(node) if " " in text for part in re.split(r"[.?] ", text)]
    known = corpus(spelling for _, t in TEMPLATES for piece in t.fixed for spelling in piece)
    assert len(warned) > 100 and not is_made_of("The map omits every asset", known)
    assert [part for part in parts if not is_made_of(part, known)] == []


def example(template):

    def value(name):
        if (kind := name.rstrip("0123456789")) not in catalogue():
            return "7" if len(name) == 1 else "'国道 No. 1_a'"
        usable = (t for t in catalogue()[kind] if kind not in t.names)
        return example(next(usable))

    pieces = [piece[0] for piece in template.fixed]
    return pieces[0] + "".join(value(name) + piece for name, piece in zip(template.names, pieces[1:], strict=True))


def test_every_template_can_be_reached_and_keeps_the_user_s_names():
    for template in catalogue()["sentence"] + catalogue()["label"]:
        text = example(template)
        assert untranslated(text) == []
        for language in ("en", "ja"):
            shown, wording = plain(text, language), getattr(template, language)
            assert all(part in shown for part in re.split(r"\{\w+\}|\[.*?\|.*?\]|\(s\)", wording)), text
            own = [name for name in PLACEHOLDER.findall(wording) if len(name) > 1]
            assert shown.count("'国道 No. 1_a'") >= sum(name.rstrip("23") not in catalogue() for name in own), text


@pytest.mark.parametrize(
    ("text", "en", "ja"),
    [
        (
            "Left out 1 row(s): 1 missing value. They are listed in data.excluded.",
            "Left out 1 row: missing value (1).",
            "1行を除外しました。内訳は、「欠測」1件です。",
        ),
        (
            "1 row(s) have a mark in several columns, and so no rating: row 5 of St. Mary.csv.",
            "1 row has a mark in several columns, and so no rating: row 5 of St. Mary.csv.",
            "1行は複数の列に印があるため、健全度なしとしました（St. Mary.csv の5行目）。",
        ),
        (
            "1,200 repair(s) cover half of no section, and are unused: rows 5, 9, ... of a.csv and row 2 of b.csv.",
            "1,200 repairs cover half of no section, and are unused: rows 5, 9, ... of a.csv and row 2 of b.csv.",
            "1,200件の補修は、どの区間でも延長の半分に満たないため、使用していません"
            "（a.csv の5、9、…行目、b.csv の2行目）。",
        ),
        (
            "state Cat. 2 is never left (terms C(owner)[T.市]).",
            "state Cat. 2 is never left (for owner (市)).",
            "状態 Cat. 2 から悪化した例がありません（対象：owner（市））。",
        ),
        (
            """Column 'max_step' never holds "St. John's". It holds 'NaN. x=1', '{n} row(s)', ....""",
            """Column 'max_step' never holds "St. John's". It holds 'NaN. x=1', '{n} row(s)', ....""",
            """列 'max_step' に "St. John's" という値はありません。この列の値は 'NaN. x=1', '{n} row(s)', ... です。""",
        ),
        (
            "Multiplier variance over 3 groups: nan (1.2e+03 to inf)",
            "Multiplier variance over 3 groups: unknown (1,200 to infinity)",
            "3グループの倍率の分散：不明（1,200～無限大）",
        ),
        (
            "They renew nothing. The moon hid 1 asset(s), so mean_life is NaN. Pass moon=False. Check them.",
            "They renew nothing. The moon hid 1 asset, so mean life is unknown. Check them.",
            "これらは更新として扱っていません。The moon hid 1 asset, so mean life is unknown. 内容を確認してください。",
        ),
    ],
)
def test_wording(text, en, ja):
    assert (plain(text, "en"), plain(text, "ja")) == (en, ja)


@pytest.mark.parametrize("label", ["", "deck_area", "No. 3 bridge", "Ⅲ（早期措置段階）", "a=b", "two\nlines", "inf"])
def test_a_label_of_the_user_s_is_unchanged(label):
    assert plain(label, "en") == plain(label, "ja") == label


def test_what_is_not_translated_is_told():
    assert untranslated("Check them. The moon is full. Check them.") == ["The moon is full."]


@pytest.mark.parametrize("lead", ["", "The data cannot estimate ", "Left out 5 row(s): ", "id: "])
@pytest.mark.parametrize("part", ["a: ", "1, ", "stage 1: state a; ", "a. ", "'", "id: a; ", "a, up to 1: "])
def test_repeated_separators_take_no_long_time(lead, part):
    start = time.process_time()
    assert plain(f"{lead}{part * 60}x.", "ja")
    assert time.process_time() - start < 5


def of_table(frame):
    yield from map(str, frame.columns)
    for _, column in frame.select_dtypes(exclude=["number", "bool"]).items():
        yield from map(str, column.dropna().unique())


def of_figure(plot, subject, **options):
    ax = Figure().subplots()
    try:
        getattr(hc.plot, plot)(subject, ax=ax, **options)
    except hc.DataError as error:
        return [str(error)]
    legend = ax.get_legend()
    texts = [ax.title, ax.xaxis.label, ax.yaxis.label, *ax.texts, *ax.get_yticklabels()]
    return [text.get_text() for text in texts + ([legend.get_title(), *legend.get_texts()] if legend else [])]


def of_record(fit):
    record = fit.record
    yield from (*fit.warnings, *record.notes, *method_lines(record), *fit.not_estimable.values())
    yield from (record.basis.described, record.basis.noun, *record.basis.exclusions)
    yield from (fit.report_meaning(), *fit.report_remarks(), *(record.verdict.messages if record.verdict else ()))


def of_fit(fit, asset):
    check, forecast, sections = fit.check(), fit.report_asset(asset), fit.report_sections()
    yield from (*of_record(fit), *check.messages, check.unit, *of_figure("observed_expected", check))
    yield from (text for section in sections for text in (section.title, section.text))
    for frame in (check.table, check.spread, check.bands):
        yield from () if frame is None else of_table(frame)
    for table in (*forecast.tables, *(section.table for section in sections if section.table)):
        yield from (table.title, *of_table(table.shown))
    for figure in filter(None, (*forecast.figures, *fit.report_figures(), *(section.figure for section in sections))):
        yield from (figure.caption, *of_figure(figure.plot, figure.subject, **figure.options))


def assert_translated(texts, own=()):
    """`own` are the user's labels."""
    pattern = re.compile("|".join([*map(re.escape, sorted(own, key=len, reverse=True)), r"e[-+]\d|\\mathdefault"]))
    texts = {text for text in texts if re.search("[A-Za-z]", pattern.sub("", text))}
    assert texts
    assert [part for text in texts for part in untranslated(text) if re.search("[A-Za-z]", pattern.sub("", part))] == []
    shown = [plain(text, language) for text in texts for language in ("en", "ja")]
    assert [text for text in shown if BANNED.search(text)] == []
    assert [text for text in texts if not JAPANESE.search(plain(text, "ja"))] == []


@pytest.mark.parametrize("folder", sorted(Path(examples.__file__).parent.glob("version-*")), ids=lambda path: path.name)
def test_saved_fits_of_every_version(folder):
    assert_translated(text for path in folder.glob("*.hcfit") for text in of_record(hc.load(path)))


@pytest.mark.parametrize("name", ["markov", "mixed", "discrete", "early", "weibull", "hidden"])
def test_what_a_fit_gives_a_report(name):
    with collecting_warnings() as warned:
        fit = examples.FITS[name]()
        at = {key: value for key, value in examples.ASSET.items() if key in fit.record.predictors.variables}
        texts = list(of_fit(fit, Asset(at, cells=10 if name == "mixed" else None, sampling={"draws": 5})))
    own = [*examples.ASSET, "city", "asset", "rating", "sound", "linear", "alligator", "pothole", "R", "A", "B", "C"]
    assert_translated(texts + warned, own)


def test_a_back_test_and_a_plan():
    treatments = pd.DataFrame({"name": ["patch", "renew"], "state": [2, 4], "to": 1, "cost": [2, 20]})
    with collecting_warnings() as texts:
        models = [hc.MarkovHazard(), hc.DiscreteMarkov(max_step=1)]
        histories, table = examples.histories(), examples.rating_table()
        result = hc.backtest(models, histories, cut=table["year"].quantile(0.8), horizon=5)
        fit = hc.MarkovHazard().fit(examples.ratings())
        plan = hc.plan(fit, table, treatments, budget=50, years=4, state_costs=[0, 1, 3, 9], discount=0.04)
        texts += [*result.messages, *of_table(result.table.reset_index()), plan.caveat, *plan.comparison.index]
        texts += of_table(plan.programme[["reason", "status"]].set_axis(["reason", "state"], axis=1))
        for show in ("scores", "shares", "calibration"):
            texts += of_figure("backtest", result, show=show)
        for show in ("condition", "spending", "states", "strategies"):
            texts += of_figure("plan", plan, show=show)
    assert_translated(texts)


def test_real_bridges(real_data):
    with collecting_warnings() as texts:
        table = hc.read_nbi([real_data / f"nbi-maryland-{year}.txt" for year in (2007, 2017)])
        states = [9, 8, 7, 6, 5, [4, 3, 2, 1, 0]]
        data = hc.Ratings.from_inspections(table, id="id", time="date", state="deck", states=states)
        fit = hc.MarkovHazard().fit(data)
        forecast = fit.forecast(table, years=5, draws=0)
        texts += [*of_fit(fit, Asset(sampling={"draws": 0})), *data.excluded["reason"]]
    assert_translated([*texts, forecast.attrs["inspections"], forecast.attrs["scenario"]])


def test_a_band_whose_ends_round_alike_is_one_number():
    text = "At interval 10.001 to {}, ratings that fell: 702 where the model expects 2,621."
    assert plain(text.format("10.004"), "en").startswith("Where interval is 10.0, ")
    assert plain(text.format("12.345"), "en").startswith("Where interval is 10.0 to 12.3, ")
