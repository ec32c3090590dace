"""A back-test in plain words, and its report."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from ..evaluation.backtest_result import CLEAR, FOUND, Backtest
from ..evaluation.baselines import BASELINES, NO_CHANGE, PROPORTIONS
from ..evaluation.scores import LOG_SCORE, RPS
from ..fitting.content import Figure, Table
from ..forecast.arguments import state_number
from ..states.fit import StateFit
from .charts import Bars, state_colours
from .fit import model_name
from .grid import Column
from .network import share_columns
from .page import BAD, DOUBTFUL, GOOD, Page
from .rounding import percent
from .standing import poor_name
from .words import Words

BETTER, ALIKE, WORSE = "better", "alike", "worse"

_FAR_OFF = 0.02, 1.5  # A poor share misses by both this much and this factor.


def backtest_tables(result: Backtest) -> list[Table]:
    """For the terminal and for programs, the main one first."""
    return [
        Table("scores", "Scores", result.table.reset_index()),
        Table("shares", "Shares of the network", result.shares.rename(columns=str).reset_index()),
        Table("by_cut", "Scores at each cut", result.by_cut.reset_index()),
        Table("differences", "Differences from the best baseline", result.differences.reset_index()),
        Table("calibration", "Chances by tenth, and how often they came true", result.calibration.reset_index()),
        Table("excluded", "Assets that a model could not forecast", result.excluded),
    ]


@dataclass(frozen=True)
class Tested:
    """One model of a back-test."""

    result: Backtest
    name: Hashable
    poor: int

    @property
    def fit(self) -> StateFit:
        return next(fit for (_, name), fit in self.result.fits.items() if name == self.name)

    def _figure(self, column: str) -> float:
        return float(self.result.table[column].to_dict()[self.name])

    @property
    def outcome(self) -> str:
        gap = self._figure("difference")
        return ALIKE if not abs(gap) > CLEAR * self._figure("difference_se") else BETTER if gap < 0 else WORSE

    @property
    def shares(self) -> tuple[float, float]:
        """The poor share that it forecast, and that found."""
        poor = self.result.shares.iloc[:, self.poor :].sum(axis=1).to_dict()
        return poor[self.name], poor[FOUND]

    @property
    def is_far_off(self) -> bool:
        low, high = sorted(self.shares)
        return high - low > _FAR_OFF[0] and high > _FAR_OFF[1] * low

    def _cuts(self, say: Words) -> str:
        return say.listed(
            say("{year}", year=str(cut)) if isinstance(cut, Real) else cut for cut in dict(list(self.result.fits))
        )

    def _against(self, say: Words) -> str:
        forecast, found = map(percent, self.shares)
        return say(
            "From the records up to {cut}, it expected later inspections to find {forecast} {poor}; they "
            "found {found}.",
            cut=self._cuts(say),
            forecast=forecast,
            poor=poor_name(say, self.fit.states, self.poor),
            found=found,
        )

    def in_brief(self, say: Words) -> str:
        is_gloomy = (
            not self.fit.forecaster.assumes_repairs and self.shares[0] > self.shares[1] and self.outcome == WORSE
        )
        verdict = {
            BETTER: say("Asset by asset, it beat simple rules of thumb."),
            ALIKE: say("Asset by asset, it did as well as a simple rule of thumb."),
            WORSE: say("Asset by asset, a simple rule of thumb did better."),
        }[self.outcome]
        return say.join(
            self._against(say), verdict, say("The model leaves out repairs, so it is too gloomy.") if is_gloomy else ""
        )

    def in_full(self, say: Words) -> str:
        gap = self._figure("difference")
        size = percent(abs(gap) / (self._figure(RPS) - gap)) if self._figure(RPS) > gap else None
        margin = (
            say("Its error was {size} smaller than the better rule's.", size=size)
            if gap < 0
            else say("Its error was {size} larger than the better rule's.", size=size)
        )
        kind = (
            say("The test is of the forecast in which repairs go on as before.")
            if self.fit.forecaster.assumes_repairs
            else say("The test is of the forecast in which nothing is repaired.")
        )
        return say.join(
            self.in_brief(say),
            margin if size is not None else "",
            say("That may be chance.") if size is not None and self.outcome == ALIKE else "",
            kind,
        )

    def method(self, say: Words) -> str:
        return say.join(
            say.plain(self.result.messages[0]),
            say(
                "The two rules of thumb are that nothing changes, and that ratings keep moving in their past "
                "proportions."
            ),
        )


def _names(say: Words, models: Mapping[Hashable, str]) -> dict[Hashable, str]:
    rules: dict[Hashable, str] = {NO_CHANGE: say("Rule: no change"), PROPORTIONS: say("Rule: past proportions")}
    return {FOUND: say("Found"), **models, **rules}


def add_shares(page: Page, result: Backtest, models: Mapping[Hashable, str]) -> None:
    names = _names(page.say, models)
    shares = result.shares.take([list(result.shares.index).index(name) for name in names])
    columns = [Column("", list(names.values())), *share_columns(list(shares.columns), shares.to_numpy())]
    page.grid(page.say("The network as found, and as forecast"), columns)


def _add_scores(page: Page, result: Backtest, names: Mapping[Hashable, str]) -> None:
    say = page.say
    titles = {
        "assets": say("Forecasts"),
        RPS: say("Error by asset"),
        "difference": say("Difference from the better rule"),
        "difference_se": say("Its standard error"),
        "share_error": say("Error in the shares"),
        "calibration_error": say("Error in the chances"),
        "rmse": say("Error in the damaged share"),
        LOG_SCORE: say("Log score"),
    }
    page.paragraph(
        say("The error by asset is the ranked probability score. Lower is better for all but the log score.")
    )
    for title, table in ((say("Scores"), result.table), (say("Scores at each cut"), result.by_cut)):
        if table is result.table or len(table) > len(result.table):
            flat = table.reset_index()
            labels = [Column(say("Records up to"), flat["cut"], str)] if "cut" in flat else []
            labels.append(Column("", [names[name] for name in flat["model"]]))
            page.grid(title, labels + [Column(own, flat[name]) for name, own in titles.items() if name in flat])
    page.aliases |= {str(name): own for name, own in names.items()}
    height = 1.4 + 0.45 * len(result.table)
    caption = say("Each score, with two standard errors of its difference from the better rule.")
    page.figure(Figure(caption, "backtest", result, height=height), is_worded=True)
    page.figure(
        Figure(say("Honest chances lie on the dashed line."), "backtest", result, {"show": "calibration"}),
        is_worded=True,
    )
    if len(lost := result.excluded):
        columns = [Column(say("Records up to"), lost["cut"], str), Column(say("Asset"), lost["id"], str)]
        columns += [
            Column("", lost["model"], names.__getitem__),
            Column(say("Reason"), lost["reason"], say.plain, True),
        ]
        page.grid(say("Assets that a model could not forecast"), columns, folded=True)


def add_backtest(page: Page, result: Backtest, poor: Any = None) -> None:
    say, states = page.say, list(result.shares.columns)
    every = [Tested(result, name, state_number(poor, states)) for name in result.table.index if name not in BASELINES]
    kinds = [model_name(say, tested.fit) for tested in every]
    models: dict[Hashable, str] = {}
    for k, (tested, kind) in enumerate(zip(every, kinds, strict=True)):
        is_users = not str(tested.name).startswith(type(tested.fit.model).__name__)
        models[tested.name] = str(tested.name) if is_users else kind + f" {k + 1}" * (kinds.count(kind) > 1)
        page.recipe.append(f"{models[tested.name]}: {tested.fit.model!r}")
    page.title, names = say("Would it have been right?"), _names(say, models)
    page.own_names |= set(map(str, states))
    headlines = {
        BETTER: say("Better than the rules of thumb"),
        ALIKE: say("As good as a rule of thumb"),
        WORSE: say("Worse than a rule of thumb"),
    }
    tones = {BETTER: GOOD, ALIKE: DOUBTFUL, WORSE: BAD}
    for tested in sorted(every, key=lambda tested: result.table[RPS].to_dict()[tested.name]):
        page.answer(models[tested.name], headlines[tested.outcome], tested.in_full(say), tones[tested.outcome])
    shares, first = result.shares.to_numpy(), every[0].poor
    caption = say(
        "The network as found and as forecast, with the share that is {poor}", poor=poor_name(say, states, first)
    )
    marks, labels = list(map(percent, shares[:, first:].sum(axis=1))), [names[name] for name in result.shares.index]
    page.lead_chart(
        Bars(caption, labels, shares.T, marks, percent, list(map(str, states)), state_colours(len(states), first))
    )
    page.section(say("The test"))
    page.paragraph(every[0].method(say))
    add_shares(page, result, models)
    page.place_cautions()
    page.section(say("Scores"))
    _add_scores(page, result, names)
