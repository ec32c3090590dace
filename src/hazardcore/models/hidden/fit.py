"""A fitted hidden model."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from statistics import NormalDist
from typing import Any, Self

import numpy as np
import pandas as pd

from ...data.histories import Histories
from ...data.partitioned import Observed
from ...errors import DataError, collecting_warnings
from ...estimation.predictors import Role
from ...fitting.content import Asset, AssetForecast, Figure, Section, Table, by_state
from ...fitting.summary import text_table
from ...fitting.verdict import Check
from ...forecast.arguments import one, probabilities
from ...forecast.hazard import HazardProcess
from ...states.fit import StateFit
from ..hazard.forecaster import MixedForecaster
from ...states.network import Outset
from ..hazard.mixed_fit import MixedFit
from . import sections
from .assumptions import Parts
from .check import check_histories
from .forecaster import HiddenForecaster
from .inspected import Inspected, in_memory
from .network import HiddenNetwork, with_histories


class HiddenFit(StateFit):
    """A fit of `HiddenMarkovHazard`. The coefficients of stages 1, 2, ... are on the log rate of wear.

    Its forecasts are of true states; only `predict` is of recorded ones. Lives and times are of wear alone.
    """

    forecaster: HiddenForecaster
    forecaster_class = HiddenForecaster
    network_class = HiddenNetwork

    @property
    def coef(self) -> pd.DataFrame:
        """As for any fit. -30 stands for a repair rate or chance of 0, which has an upper limit but no error."""
        table, estimate, spread = super().coef, self.record.estimate, self.forecaster.details.spread
        others = {s for s, role in self.record.predictors.roles.items() if role not in (Role.RATE, Role.VARIANCE)}
        is_bound = ~estimate.known & table.index.get_level_values("stage").isin(others - set(self.not_estimable))
        table.loc[is_bound, "estimate"] = estimate.point[is_bound]
        table.loc[spread > 0, "lower"] = -np.inf
        table.loc[spread > 0, "upper"] = np.log(spread[spread > 0] * NormalDist().inv_cdf(estimate.tail) ** 2)
        return table

    @property
    def _parts(self) -> Parts:
        return self.forecaster.parts(self.record.estimate.point[None])

    @property
    def misrating(self) -> pd.DataFrame:
        """The chance that each true state (row) is recorded as each state (column)."""
        axes = [pd.Index(self.states, name=name) for name in ("true", "recorded")]
        return pd.DataFrame(self._parts.misrating[0], *axes)

    @property
    def repair_rates(self) -> pd.DataFrame:
        """The yearly rate of unrecorded repairs from each true state (row) to each better one (column)."""
        axes = [pd.Index(self.states, name=name) for name in ("from", "to")]
        return pd.DataFrame(self._parts.repair_rates[0], *axes)

    @property
    def first_state(self) -> pd.Series:
        """The chance of each true state where a history begins. If all begin as new, that is the best."""
        is_estimated = self.record.predictors.stages(Role.FIRST_STATE)
        shares = self._parts.first_state[0] if is_estimated else np.eye(len(self.states))[0]
        return pd.Series(shares, pd.Index(self.states, name="state"), name="probability")

    @property
    def assumptions(self) -> pd.DataFrame:
        """The life without repairs, at average covariates, under this fit's assumptions (first) and under others.

        Those that are `plausible` fit about as well as the best. All are fitted without heterogeneity.
        """
        return self.forecaster.details.rivals.set_index(["misrating", "repairs"])

    def at(self, /, **covariates: Any) -> HazardProcess:
        """The process of wear alone at the estimate, for one value of each covariate in the formulas."""
        return HazardProcess.from_ensemble(self.forecaster.ensemble_at(covariates), self.states)

    @property
    def mixed_fit(self) -> MixedFit | None:
        """Its wear, if it has heterogeneity."""
        wear = self.forecaster.wear
        return MixedFit(self.model, wear, None) if isinstance(wear, MixedForecaster) else None

    def _grouped(self, name: str) -> MixedFit:
        if self.mixed_fit is None:
            raise AttributeError(f'{name} needs a model with heterogeneity="<column>".')
        return self.mixed_fit

    @property
    def variance(self) -> float:
        """With heterogeneity, as for a `MixedFit`. So are `variance_interval` and `groups`."""
        return self._grouped("variance").variance

    @property
    def variance_interval(self) -> tuple[float, float]:
        return self._grouped("variance_interval").variance_interval

    @property
    def groups(self) -> pd.DataFrame:
        return self._grouped("groups").groups

    def true_states(self, data: Histories | None = None) -> pd.DataFrame:
        """For each inspection: its id, date and `recorded` rating, and the chance of each true state.

        The chances are given the asset's whole history, later ratings included. The index is the position in the table.
        """
        return Inspected.of(self.forecaster, in_memory(self.observed(data))).true_states()

    def mistakes(self, data: Histories | None = None, *, probability: float = 0.5) -> pd.DataFrame:
        """The ratings that are wrong with at least that `probability`, likeliest first, and the `likely` true state."""
        least = float(one(probabilities(probability), "probability"))
        return Inspected.of(self.forecaster, in_memory(self.observed(data))).mistakes(least)

    def _assuming(self, repairs_go_on: bool) -> Self:
        if not isinstance(repairs_go_on, bool | np.bool_):
            raise DataError(f"repairs_go_on must be True or False, not {repairs_go_on!r}.")
        if repairs_go_on and not self.forecaster.assumes_repairs:
            raise DataError("This model was fitted without repairs, so none can go on. Fit one that has them.")
        return replace(self, forecaster=replace(self.forecaster, repairs_go_on=True)) if repairs_go_on else self

    def state_distribution(
        self, t: Any, start: Any = None, *, repairs_go_on: bool = False, **options: Any
    ) -> pd.DataFrame:
        """As for other fits, from the true state `start`. `repairs_go_on` is as in `forecast`."""
        return StateFit.state_distribution(self._assuming(repairs_go_on), t, start, **options)

    def forecast(  # type: ignore[override]
        self,
        assets: Any,
        years: Any = 20,
        *,
        repairs_go_on: bool = False,
        built: Hashable | None = None,
        repaired: Any = None,
        **options: Any,
    ) -> pd.DataFrame:
        """As for other fits, but of true states: if nothing is repaired from year 0, or if `repairs_go_on` as before.

        Each asset starts from the chances of its true state. They are given its whole history if `assets` are
        `Histories`, or a table with `id` and `time` and any `built` and `repaired`; otherwise given its one rating.
        """
        assets = with_histories(self.forecaster.scale, assets, built, repaired, options)
        return StateFit.forecast(self._assuming(repairs_go_on), assets, years, **options)

    def repair_table(  # type: ignore[override]
        self,
        assets: Any,
        *,
        repairs_go_on: bool = False,
        built: Hashable | None = None,
        repaired: Any = None,
        **options: Any,
    ) -> pd.DataFrame:
        """As for other fits, with the arguments of `forecast`. If repairs go on, an asset may never be due."""
        assets = with_histories(self.forecaster.scale, assets, built, repaired, options)
        return StateFit.repair_table(self._assuming(repairs_go_on), assets, **options)

    def outset(self, assets: Any, components: int, **reading: Any) -> Outset:
        built, repaired = reading.pop("built", None), reading.pop("repaired", None)
        assets = with_histories(self.forecaster.scale, assets, built, repaired, reading)
        return StateFit.outset(self, assets, components, **reading)

    def check(self, data: Observed | None = None) -> Check:
        """Each recorded rating against what was expected of it, given the asset's earlier ones."""
        data = in_memory(self.observed(data))
        self.forecaster.check_states(data)
        return check_histories(self.forecaster, self.rebound(data), len(data))

    def report_remarks(self) -> list[str]:
        return self.mixed_fit.report_lines() if self.mixed_fit else []

    def report_facts(self) -> dict[str, object]:
        return {"variance": self.variance, "variance_interval": self.variance_interval} if self.mixed_fit else {}

    def report_meaning(self) -> str:
        return (
            f"{super().report_meaning()} Repairs are log rates too, and misratings and first states are log odds; "
            "-30 stands for 0."
        )

    def report_sections(self) -> list[Section]:
        assumed, parts = self.forecaster.details.assumptions, []
        if assumed.misrating:
            parts.append(sections.misratings(self.misrating, Figure("How true states are rated.", "misrating", self)))
        parts += [sections.repairs(self.repair_rates)] * self.forecaster.assumes_repairs
        parts += [sections.lives(self.assumptions), *(self.mixed_fit.report_sections() if self.mixed_fit else ())]
        if not isinstance(data := self.training, Histories):
            return parts
        with collecting_warnings():  # Fitting has given those of the data.
            found, figure = self.mistakes(), None
            if len(found):
                figure = Figure("The asset with the likeliest mistake.", "history", self, {"id": found.iloc[0, 0]})
            parts.append(sections.mistakes(found, figure))
            kinds = [("without_repairs", "No repairs", False), ("with_repairs", "Repairs as before", True)]
            for name, title, go_on in kinds[: 1 + self.forecaster.assumes_repairs]:
                with suppress(DataError):  # No asset's last inspection has its covariates.
                    parts.append(sections.network(name, title, self.forecast(data, repairs_go_on=go_on), self.states))
        return parts

    def report_asset(self, asset: Asset) -> AssetForecast:
        """With both kinds of forecast, the one asked for first."""
        self._assuming(asset.repairs_go_on)
        tables, figures = super().report_asset(asset)
        unrepaired = next(table.frame for table in tables if table.name == "state_distribution")
        times, start, shares, pictures = unrepaired["year"].unique(), asset.first_state, [], []
        kinds = [asset.repairs_go_on, not asset.repairs_go_on][: 1 + self.forecaster.assumes_repairs]
        for name, go_on in zip(("state_distribution", "other_state_distribution"), kinds, strict=False):
            frame = self.state_distribution(times, start, repairs_go_on=True, **asset.options) if go_on else unrepaired
            title = f"Probability of the {frame.attrs['scenario']}"
            shares.append(Table(name, title, frame, by_state(frame, self.states)))
            drawn = {"years": float(times.max()) or None, "start": start, "at": asset.at, "repairs_go_on": go_on}
            pictures.append(Figure(f"{title}.", "state_shares", self, drawn))
        wear = ", if nothing is repaired"
        return AssetForecast(
            shares + [t._replace(title=t.title + wear) for t in tables if t.frame is not unrepaired],
            pictures + [f._replace(caption=f"{f.caption[:-1]}{wear}.") for f in figures if f.plot != "state_shares"],
        )

    def report_lines(self) -> list[str]:
        assumed, mixed, lines = self.forecaster.details.assumptions, self.forecaster.details.mixed, []
        for title, table, is_shown in (
            ("Chance of each recorded state (columns), by true state:", self.misrating, assumed.misrating),
            (
                "Unrecorded repairs a year, from each state to each better one (columns):",
                self.repair_rates,
                assumed.repairs,
            ),
        ):
            if is_shown:
                shown = table.map(lambda value: f"{value:.4f}" if value else "0").rename_axis(index=None, columns=None)
                lines += [title, shown.to_string(), ""]
        rivals = self.assumptions.assign(plausible=lambda table: table["plausible"].map({True: "yes", False: "no"}))
        title = f"Life without repairs at average covariates{', without heterogeneity' * bool(mixed)}, by assumptions:"
        return [*lines, title, text_table(rivals, {"life": ".1f", "loglik": ".1f"}), *self.report_remarks()]
