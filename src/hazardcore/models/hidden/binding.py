"""Binds a hidden model to its histories, wherever they are held."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...arrays import Array
from ...data.design import Covariates
from ...data.histories import Histories
from ...data.limits import check_dense_coefficients
from ...data.partitioned import Partitioned
from ...errors import DataError, rows_at
from ...estimation.coordinates import Coordinates
from ...estimation.predictors import Formulas, Predictors, Role, Stage, clocks_of
from ...estimation.record import NEVER_REACHED
from ...inference.grouped_histories import GroupedHistories
from ...inference.histories import TiedHistories
from ...inference.likelihood import Likelihood
from ...inference.linked import LinkedLikelihood
from ...inference.newton import Geometry
from ...inference.remote import SummedLikelihood
from ...kernels.hidden import UNKNOWN, point_parts
from ...kernels.tiles import Layout
from ..hazard.heterogeneity import HETEROGENEITY, PRIOR_LEVEL, PRIOR_SD
from ..hazard.stepping import Stepping
from .assumptions import EXTRA_ROLES, Assumptions, links_of, wear_count
from .fineness import Fineness, choose_fineness, first_level, trial_histories
from .heterogeneity import MixedHiddenProblem
from .prepared import Prepared, Totals
from .problem import HiddenProblem
from .search import Search
from .steps import Course, complete

# Without heterogeneity, and with any.
Likelihoods = tuple[Likelihood, GroupedHistories | TiedHistories | SummedLikelihood | None]

_FIRST_ODDS, _FIRST_REPAIRS = 0.05, 0.01  # Where the search starts; repairs are in an average interval.
# The default prior's means and deviations. Its 95% ranges are 0.3% to 30% for a misrating, and for each kind of
# repair from 2 in 10,000 intervals to 1 in 2.
_PRIORS = {
    Role.REPAIR: (np.log(_FIRST_REPAIRS), 2.0),
    Role.MISRATING: (-2.5, 1.75),
    Role.FIRST_STATE: (0.0, 2.5),
    Role.VARIANCE: (PRIOR_LEVEL, PRIOR_SD),
}
_CONFOUNDED = "the histories are too few or too short to tell wear, misratings and repairs apart there"


def _causes(totals: Totals, predictors: Predictors, names: list[Any]) -> dict[Stage, str]:
    causes: dict[Stage, str] = {s: _CONFOUNDED for s, role in predictors.roles.items() if role in EXTRA_ROLES}
    causes[HETEROGENEITY] = "the data do not tell the groups' multipliers from the rates"
    for stage, (fell, seen, name) in enumerate(
        zip(totals.crossings[0], totals.moves.sum(axis=0), names, strict=False), start=1
    ):
        if not fell or not seen:
            causes[stage] = (
                f"state {name} {'is always left at once' if fell else 'is never left' if seen else NEVER_REACHED}"
            )
        elif predictors.stages(Role.MISRATING) or predictors.stages(Role.REPAIR):
            causes[stage] = f"{_CONFOUNDED}, or a category never or always changes"
    return causes


def _start(totals: Totals, coordinates: Coordinates, interval: float) -> Array:
    """Crude rates, with half of the small improvements taken for misratings."""
    (fell, rose, years), predictors = totals.crossings, coordinates.predictors
    repairs, odds, first, end = point_parts(len(fell) + 1, wear_count(predictors))
    rates = np.maximum(fell - 0.5 * rose, 0.3 * np.maximum(fell, 1e-3 * totals.weight / totals.assets)) / years
    levels = dict.fromkeys(predictors.roles, 0.0) | dict(enumerate(np.log(rates), start=1))
    start, firsts = np.ones(end), totals.moves[-1]
    start[:repairs] = coordinates.at_levels(levels)[:repairs]
    start[repairs:odds], start[odds:first] = _FIRST_REPAIRS / interval, _FIRST_ODDS
    if predictors.stages(Role.FIRST_STATE) and firsts.any():
        start[first:] = firsts / firsts.max()
    return start


@dataclass(frozen=True)
class Binding:
    formulas: Formulas  # With those of the first state, which the data may not need.
    known: Predictors | None  # An earlier fit's designs.
    assumptions: Assumptions
    group: Hashable | None
    threads: int
    fineness: Fineness = Fineness()

    def needed(self, first_state: bool) -> Formulas:
        return {s: p for s, p in self.formulas.items() if first_state or p.role is not Role.FIRST_STATE}

    def in_memory(self, data: Histories) -> HiddenProblem:
        kept, covariates = complete(data, self.formulas, self.known, self.group)
        kept.reported(since=data, holder="fit")
        course = Course.of(kept, self.assumptions)
        check_intervals(course.interval.any())
        needed = self.needed(course.code.max() >= UNKNOWN)
        seen, ranges = course.seen_by_designs(covariates, clocks_of(needed))
        predictors = (self.known or Predictors.learn(needed, seen, course.interval_count)).widened(*ranges)
        agreed = replace(self, fineness=self.tried(kept, course, predictors))
        return agreed._problem(kept, predictors, agreed.prepared(kept, course, covariates, predictors))

    def prepared(self, data: Histories, course: Course, covariates: Covariates, predictors: Predictors) -> Prepared:
        return Prepared.of(data, course, covariates, predictors, self.assumptions, self.group, self.fineness.level)

    def _problem(self, data: Histories, predictors: Predictors, prepared: Prepared) -> HiddenProblem:
        def likelihoods(layout: Layout) -> Likelihoods:
            return prepared.likelihoods(layout, self.assumptions, self.threads, prepared.totals)

        return self.posed(data, predictors, prepared.totals, likelihoods, prepared.group)

    def tried(self, data: Histories, course: Course, predictors: Predictors) -> Fineness:
        """The fineness that some of these histories need, at a rough estimate without heterogeneity."""
        if predictors.clocks is None or not course.interval.any():
            return Fineness(0.0)
        level, trial = first_level(course.interval), replace(self, known=predictors, group=None, threads=1)
        data, covariates = complete(trial_histories(data, course.interval), self.formulas, predictors, None)
        course = Course.of(data, self.assumptions)

        def prepared(level: float) -> Prepared:
            return replace(trial, fineness=Fineness(level)).prepared(data, course, covariates, predictors)

        problem = trial._problem(data, predictors, prepared(level))
        point = replace(problem.search, rivals=[]).summit(self.assumptions).point

        def terms(level: float) -> Array:
            own = prepared(level)
            plain = own.likelihoods(problem.coordinates.layout, self.assumptions, 1, own.totals)[0]
            return np.asarray(plain.unit_values(point)) * own.weight

        return choose_fineness(terms, level)

    def _warnings(self, totals: Totals, predictors: Predictors) -> tuple[str, ...]:
        cut = (
            f"{len(totals.cuts):,} rating(s) cannot follow those before them under this model, in "
            f"{rows_at(totals.cuts)}. Each begins a new history, as when MarkovHazard leaves out a pair that improves, "
            "which biases the rates. misrating='neighbours' with repairs='any' explains any improvement."
        )
        even = "Every asset of the earlier fit began as new, so here all first states are taken as equally likely."
        is_even = totals.moves[-1].any() and not predictors.stages(Role.FIRST_STATE)
        return tuple(totals.reversals.doubts(rated=False)) + (cut,) * bool(len(totals.cuts)) + (even,) * bool(is_even)

    def posed(
        self,
        data: Histories | Partitioned,
        predictors: Predictors,
        totals: Totals,
        likelihoods: Callable[[Layout], Likelihoods],
        asset_groups: Array | None = None,
    ) -> HiddenProblem:
        self.assumptions.check_order(data.scale)
        check_dense_coefficients(len(predictors.index))
        coordinates = Coordinates(predictors, totals.moments, identified=self.known is None)
        (plain, grouped), wear, states = likelihoods(coordinates.layout), wear_count(predictors), data.state_count
        interval, cuts = float(totals.years.sum() / totals.moves[:-1].sum()), len(totals.cuts)
        start, (first, end) = _start(totals, coordinates, interval), point_parts(states, wear)[2:]
        weights = np.delete(np.arange(first, end), start[first:].argmax())
        rivals = zip(self.assumptions.rivals(), totals.barred, strict=True)
        weight = min(1.0, totals.weight / totals.assets)
        search = Search(
            likelihood=plain,
            assumptions=self.assumptions,
            rivals=[rival for rival, is_barred in rivals if not is_barred and not cuts],
            start=start,
            first_state=weights if predictors.stages(Role.FIRST_STATE) else weights[:0],
            states=states,
            geometry=Geometry(coordinates.whitening[:wear, :wear], weight, rows=totals.moves.sum() / weight),
            interval=interval,
        )
        per_interval = {
            s: np.log(interval) * (role in (Role.RATE, Role.REPAIR)) for s, role in predictors.roles.items()
        }
        priors = {stage: _PRIORS.get(role, (0.0, 5.0)) for stage, role in predictors.roles.items()}
        levels = {stage: mean - per_interval[stage] for stage, (mean, _) in priors.items()}
        prior = coordinates.default_prior(levels, {stage: sd for stage, (_, sd) in priors.items()})
        stepping = Stepping(round(totals.pieces[0] / totals.pieces[1]), self.fineness.error)
        fields: dict[str, Any] = {
            "data": data,
            "likelihood": LinkedLikelihood(grouped or plain, links_of(predictors)),
            "coordinates": coordinates,
            "starts": [np.append(start[:wear], prior.mean[wear:])],
            "prior": prior,
            "family": "histories" + f" cut at {cuts:,} impossible ratings" * bool(cuts),
            "causes": _causes(totals, predictors, data.scale.names),
            "notes": (f"They hold {len(data):,} inspections", *stepping.notes(predictors)),
            "doubts": tuple(stepping.warnings()),
            "search": search,
            "scale": data.scale,
            "totals": totals,
            "warnings": self._warnings(totals, predictors),
        }
        if grouped is None or totals.groups is None:
            return HiddenProblem(**fields)
        if data.is_sample and len(totals.groups.table) < totals.assets:
            raise DataError("Sampling weights can be used with heterogeneity only if each asset is its own group.")
        if len(totals.groups.table) < 2 and self.known is None:
            raise DataError(
                f"Column {self.group!r} has a single group, but heterogeneity needs at least two to compare."
            )
        return MixedHiddenProblem(
            **fields, groups=asset_groups, grouped=grouped, column=self.group, described=totals.groups
        )


def check_intervals(has_any: Any) -> None:
    if not has_any:
        raise DataError(
            "No asset was inspected twice, or once some time after a construction date, so no rate can be estimated. "
            "Check id=, or pass built=."
        )
