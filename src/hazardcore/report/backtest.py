"""A back-test in plain words, and its report."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

from ..evaluation.backtest_result import CLEAR, FOUND, Backtest
from ..evaluation.baselines import BASELINES, NO_CHANGE, PROPORTIONS
from ..evaluation.scores import LOG_SCORE, RPS
from ..fitting.content import Figure, Table
from ..states.fit import StateFit
from .fit import model_name
from .grid import Column
from .network import condition_bars, share_columns
from .page import BAD, DOUBTFUL, GOOD, Page
from .rounding import percent
from .standing import poor_name, poor_state
from .words import Words

BETTER, ALIKE, WORSE = "better", "alike", "worse"

_FAR_OFF = (0.02, 1.5), (0.005, 3)  # A poor share misses by both a difference and a factor of either pair.
_MUCH_WORSE = 0.1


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
    until: int | None = None  # The last whole year of the records, where the cut is the start of the next.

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
    def misses_the_share(self) -> bool:
        low, high = sorted(self.shares)
        return any(high - low > gap and high > factor * low for gap, factor in _FAR_OFF)

    @property
    def is_far_off(self) -> bool:
        return self.misses_the_share or self._margin > _MUCH_WORSE

    @property
    def _margin(self) -> float:
        """Its error's excess over the better rule's, as a share of that."""
        gap = self._figure("difference")
        return gap / (self._figure(RPS) - gap) if self._figure(RPS) > gap else math.nan

    @property
    def tone(self) -> str:
        return BAD if self.outcome == WORSE else GOOD if self.outcome == BETTER and not self.is_far_off else DOUBTFUL

    def _against(self, say: Words) -> str:
        cuts = [self.until] if self.until is not None else list(dict(list(self.result.fits)))
        forecast, found = map(percent, self.shares)
        return say(
            "From the records up to {cut}, it expected later inspections to find {forecast} of the {whole} {poor}; "
            "they found {found}.",
            cut=say.listed(say("{year}", year=str(cut)) if str(cut).isdigit() else cut for cut in cuts),
            forecast=forecast,
            whole=say("assets") if self.fit.forecaster.scale.is_rated else say("total size"),
            poor=poor_name(say, self.fit.states, self.poor),
            found=found,
        )

    def in_brief(self, say: Words) -> str:
        size, (forecast, found) = percent(abs(self._margin)), self.shares
        verdict = {
            BETTER: say("Asset by asset, its error was {size} less than that of simple rules of thumb.", size=size),
            ALIKE: say("Asset by asset, it could not be told from a simple rule of thumb."),
            WORSE: say("Asset by asset, a simple rule of thumb did better."),
        }[self.outcome]
        is_gloomy = self.outcome == WORSE and forecast > found and not self.fit.forecaster.assumes_repairs
        gloomy = say("The model leaves out repairs, so it is too gloomy.") if is_gloomy else ""
        return say.join(self._against(say), verdict, gloomy)

    def in_full(self, say: Words) -> str:
        margin = say("Its error was {size} larger than the better rule's.", size=percent(self._margin))
        kind = say("The test is of the forecast in which nothing is repaired.")
        if self.fit.forecaster.assumes_repairs:
            kind = say("The test is of the forecast in which repairs go on as before.")
        return say.join(self.in_brief(say), margin if self._margin > 0 else "", kind)


def rules_of_thumb(say: Words) -> str:
    return say(
        "The two rules of thumb are that nothing changes, and that ratings keep moving in their past proportions."
    )


def _names(say: Words, models: Mapping[Hashable, str]) -> dict[Hashable, str]:
    rules: dict[Hashable, str] = {NO_CHANGE: say("Rule: no change"), PROPORTIONS: say("Rule: past proportions")}
    return {FOUND: say("Found"), **models, **rules}


def add_shares(page: Page, result: Backtest, models: Mapping[Hashable, str]) -> None:
    names = _names(page.say, models)
    shares = result.shares.take([list(result.shares.index).index(name) for name in names])
    columns = [Column("", list(names.values())), *share_columns(page.say, list(shares.columns), shares.to_numpy())]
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
    meaning = say("The error by asset is the ranked probability score. Lower is better for all but the log score.")
    impossible = say("A log score of -∞ means that something happened that was forecast to be impossible.")
    page.paragraph(say.join(meaning, impossible if (result.table[LOG_SCORE] == -math.inf).any() else ""))
    for title, table in ((say("Scores"), result.table), (say("Scores at each cut"), result.by_cut)):
        if table is result.table or len(table) > len(result.table):
            flat = table.reset_index()
            labels = [Column(say("Records up to"), flat["cut"], str)] if "cut" in flat else []
            labels.append(Column("", [names[name] for name in flat["model"]]))
            page.grid(title, labels + [Column(own, flat[name]) for name, own in titles.items() if name in flat])
    page.aliases |= {"".join(str(name).split()): own for name, own in names.items()}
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
    every = [Tested(result, name, poor_state(poor, states)) for name in result.table.index if name not in BASELINES]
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
    for tested in sorted(every, key=lambda tested: result.table[RPS].to_dict()[tested.name]):
        headline = headlines[tested.outcome]
        if tested.misses_the_share and tested.outcome != WORSE:
            headline = say("{verdict}, but far off in total", verdict=headline)
        page.answer(models[tested.name], headline, tested.in_full(say), tested.tone)
    shares, first = result.shares.to_numpy(), every[0].poor
    caption = say(
        "The network as found and as forecast, with the share that is {poor}", poor=poor_name(say, states, first)
    )
    page.lead_chart(condition_bars(say, caption, [names[name] for name in result.shares.index], shares, states, first))
    page.section(say("The test"))
    page.paragraph(say.join(say.plain(result.messages[0]), rules_of_thumb(say)))
    add_shares(page, result, models)
    page.place_cautions()
    page.section(say("Scores"))
    _add_scores(page, result, names)
