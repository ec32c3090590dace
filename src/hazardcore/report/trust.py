"""How far to trust a fit: its check, and a back-test where the records allow one."""

import math
from collections.abc import Hashable
from typing import NamedTuple

from ..data.histories import Histories
from ..data.observations import Observations
from ..data.rereading import read_inspections
from ..errors import DataError, collecting_warnings
from ..estimation.predictors import stage_name
from ..estimation.record import MISFIT, PASSED, UNCHECKED
from ..evaluation.backtest_result import Backtest
from ..evaluation.backtesting import backtest
from ..fitting.fit import Fit
from ..states.fit import StateFit
from ..states.inventory import Condition, tidy_assets
from .backtest import WORSE, Tested, add_shares, rules_of_thumb
from .effects import stage_words
from .page import BAD, DOUBTFUL, GOOD, Page
from .standing import MOSTLY, Listing, Standing, end_of
from .words import Words

_LONGEST_HORIZON = 5
_FEWEST_SCORED = 30


class Trial(NamedTuple):
    """A back-test of the fit's model, or why there is none."""

    tested: Tested | None
    obstacle: str = ""
    horizon: int | None = None  # Of one that the report chose.


def _inspections(fit: StateFit, listing: Listing | None) -> Observations | None:
    """Those fitted, or else the listed ones. A table of counts does not say how its pairs were chosen."""
    for data in (fit.given, listing and listing.table):
        if isinstance(data, Observations) and data.recipe is not None:
            return data
    if listing is None or isinstance(listing.table, Observations) or not fit.forecaster.scale.is_rated:
        return None
    given = dict.fromkeys(Condition._fields) | {"missing": (), "dates": None, "amount": 1} | listing.reading
    table, tidy = tidy_assets(fit.forecaster, listing.table, given)
    if tidy["time"] is None or isinstance(tidy["condition"], list | tuple):
        return None
    roles = {name: tidy[name] for name in ("id", "time", "built", "repaired", "renewed_by", "missing", "dates")}
    return Histories.from_inspections(table.frame, state=tidy["condition"], states=fit.forecaster.scale.labels, **roles)


def _tested(fit: StateFit, data: Observations, poor: int) -> Trial | None:
    """With a cut that leaves at least half of the years to the fit. None if that leaves too little to score."""
    assert data.recipe is not None
    end = end_of(times := read_inspections(data.recipe).time)
    if (horizon := min(_LONGEST_HORIZON, math.floor((end - times.min()) / 2))) < 1:
        return None
    result = backtest(fit.model, data, cut=(cut := math.ceil(end) - horizon), horizon=horizon)
    if result.table["assets"].iloc[0] < _FEWEST_SCORED:
        return None
    return Trial(Tested(result, result.table.index[0], poor, cut - int((times % 1).any())), horizon=horizon)


def _own_name(result: Backtest, fit: StateFit) -> Hashable:
    for (_, name), other in result.fits.items():
        if repr(other.model) == repr(fit.model) and other.states == fit.states:
            return name
    raise DataError(f"backtest must include this fit's model, {fit.model!r}, with the same states.")


def trial_of(say: Words, fit: Fit, listing: Listing | None, wanted: Backtest | bool, poor: int) -> Trial:
    if isinstance(fit, StateFit) and isinstance(wanted, Backtest):
        return Trial(Tested(wanted, _own_name(wanted, fit), poor))
    if not wanted:
        return Trial(None, say("No back-test was run."))
    with collecting_warnings():  # They are those of the fit, again.
        try:
            if not isinstance(fit, StateFit) or (data := _inspections(fit, listing)) is None:
                is_dated = isinstance(fit, StateFit) and "time" in fit.record.basis.reading
                return Trial(
                    None, say("No back-test was run.") if is_dated else say("A back-test needs dated inspections.")
                )
            too_few = say("Too few assets were inspected in both the earlier and the last years for a back-test.")
            return _tested(fit, data, poor) or Trial(None, too_few)
        except DataError:
            return Trial(None, say("The earlier records alone cannot support a back-test."))


def _checked(say: Words, outcome: str | None) -> str:
    return {
        PASSED: say("The model passed its check against the records."),
        MISFIT: say(
            "The model failed its check: the records show patterns that it misses, so its ranges are too narrow."
        ),
        UNCHECKED: say("The model cannot be checked on these records."),
        None: say("This fit was saved without the result of its check."),
    }[outcome]


def add_trust_answer(page: Page, fit: Fit, trial: Trial, standing: Standing | None) -> None:
    say, outcome, tested = page.say, fit.verdict, trial.tested
    is_stale = standing is not None and standing.stale_share > MOSTLY
    if not fit.converged:
        headline, tone = say("Do not rely on it"), BAD
    elif tested and tested.outcome == WORSE:
        headline, tone = say("Not far: it lost its back-test"), BAD
    elif outcome == MISFIT or fit.not_estimable or is_stale or (tested and tested.is_far_off):
        headline, tone = say("As a rough guide"), DOUBTFUL
    elif outcome != PASSED:
        headline, tone = say("It is not fully tested"), DOUBTFUL
    elif tested:
        headline, tone = say("It held up in both tests"), GOOD
    else:
        headline, tone = say("It fits the past, but is untested ahead"), DOUBTFUL
    text = say.join(
        say("The calculation did not settle on an answer.") if not fit.converged else "",
        say("The data cannot estimate part of the model.") if fit.not_estimable else "",
        say("Most assets have no recent inspection.") if is_stale else "",
        _checked(say, outcome),
        tested.in_brief(say) if tested else trial.obstacle,
    )
    page.answer(say("How far can this be trusted?"), headline, text, tone)


def add_trust(page: Page, fit: Fit, trial: Trial) -> None:
    say, verdict = page.say, fit.checked
    page.section(say("How far to trust it"))
    if not fit.converged:
        page.paragraph(say("The calculation did not settle on an answer."), BAD)
    for stage, cause in fit.not_estimable.items():
        named = stage_words(say, fit, stage) if stage in fit.record.predictors.roles else say.plain(stage_name(stage))
        page.paragraph(say("The data cannot estimate {stage}: {cause}.", stage=named, cause=say.plain(cause)), DOUBTFUL)
    page.heading(say("The check: does the model describe the records?"))
    page.paragraph(
        _checked(say, verdict and verdict.outcome), GOOD if verdict and verdict.outcome == PASSED else DOUBTFUL
    )
    for message in verdict.messages if verdict else ():
        page.paragraph(say.plain(message))
    page.heading(say("The back-test: would it have been right?"))
    if (tested := trial.tested) is None:
        page.paragraph(trial.obstacle)
    else:
        page.paragraph(tested.in_full(say), tested.tone)
        scope = say.plain(tested.result.messages[0])
        if trial.horizon is not None:
            scope = say(
                "{n} forecast[|s] [was|were] scored, each of an asset's last inspection in the {years} years "
                "after that.",
                n=int(tested.result.table["assets"].iloc[0]),
                years=trial.horizon,
            )
        page.paragraph(say.join(scope, rules_of_thumb(say)))
        add_shares(page, tested.result, {tested.name: say("This model")})
    page.place_cautions(verdict.messages if verdict else ())
