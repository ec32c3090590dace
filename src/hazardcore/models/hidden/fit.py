"""A fitted hidden model."""

from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from ...estimation.predictors import Role
from ...fitting.summary import text_table
from ...forecast.hazard import HazardProcess
from ...states.fit import StateFit
from .assumptions import Parts
from .forecaster import HiddenForecaster


class HiddenFit(StateFit):
    """A fit of `HiddenMarkovHazard`. The coefficients of stages 1, 2, ... are on the log rate of wear."""

    forecaster: HiddenForecaster
    forecaster_class = HiddenForecaster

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
        return [*lines, title, text_table(rivals, {"life": ".1f", "loglik": ".1f"})]
