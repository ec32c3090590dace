"""The sections of a report that describe a back-test."""

from ..evaluation.backtest_result import Backtest
from ..fitting.content import Figure, Table
from .page import Page

_MEANING = (
    "rps is the ranked probability score. Lower is better for every score but the log score. The baselines are that "
    "nothing changes, and that ratings move in the proportions seen before the cut, improvements included."
)


def backtest_tables(result: Backtest) -> list[Table]:
    """The main one first."""
    return [
        Table("scores", "Scores", result.table.reset_index()),
        Table("shares", "Shares of the network", result.shares.rename(columns=str).reset_index()),
        Table("by_cut", "Scores at each cut", result.by_cut.reset_index()),
        Table("differences", "Differences from the best baseline", result.differences.reset_index()),
        Table("calibration", "Chances by tenth, and how often they came true", result.calibration.reset_index()),
        Table("excluded", "Assets that a model could not forecast", result.excluded),
    ]


def add_backtest(page: Page, result: Backtest) -> None:
    page.section("Would it have been right?")
    for message in result.messages:
        page.paragraph(message)
    scores, *others = backtest_tables(result)
    height = 1.4 + 0.45 * len(result.table)
    caption = "Each score, with two standard errors of its difference from the best baseline."
    page.figure(Figure(caption, "backtest", result, height=height))
    page.table(scores)
    page.paragraph(_MEANING, "note")
    page.figure(Figure("The network as found, and as forecast.", "backtest", result, {"show": "shares"}, height))
    page.figure(Figure("Honest chances lie on the dashed line.", "backtest", result, {"show": "calibration"}))
    for table in others:
        if len(table.frame):
            page.table(table, folded=True, more="--json")
