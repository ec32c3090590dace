"""A fit over ordered states: its forecasts of a network, and its check."""

from collections.abc import Hashable, Mapping
from typing import Any, ClassVar

import pandas as pd

from ..data.observations import StatePairs
from ..data.partitioned import Observed
from ..data.rereading import inspections_of
from ..errors import DataError
from ..fitting.verdict import Check
from ..forecast.arguments import amounts, forecast_years, not_negative, one, probabilities, state_number
from ..kernels.network import Criterion
from .asset import AssetFit
from .check import check_states
from .inventory import Condition
from .network import Network, Outset, outset_of
from .prediction import prediction_table


class StateFit(AssetFit):
    """A fit over ordered states. It has its process's forecasts as tables with intervals, and those of a network."""

    network_class: ClassVar[type[Network]] = Network

    def forecast(
        self,
        assets: Any,
        years: Any = 20,
        *,
        condition: Any = None,
        id: Any = None,
        time: Hashable | None = None,
        built: Hashable | None = None,
        repaired: Any = None,
        renewed_by: Mapping[Hashable, Any] | None = None,
        cut: Any = None,
        wide: bool | None = None,
        along: Any = None,
        register: Any = None,
        by: Any = None,
        amount: Any = 1,
        since: Any = 0,
        total: Any = None,
        cell_size: float | None = None,
        missing: Any = (),
        dates: str | None = None,
        draws: int = 0,
        seed: Any = 0,
        threads: int | None = None,
    ) -> pd.DataFrame:
        """The expected amount of a network in each state by year, in total or `by` one or more columns.

        `assets` has a row for each asset, with its covariates. `condition` is the column of its latest rating,
        or the columns of its counts, read with `total` and `cell_size` as `Counts` reads them; count columns
        named as in the fitted data are found without it. `since` is the years since that inspection, and
        `amount` multiplies the row, as a length would; each is a column or a number. `years` is a horizon or a
        list. `draws` adds intervals, at that many times the cost.

        With `id` and `time`, the table may hold any number of inspections of an asset. Its latest valid one counts,
        chosen as a fit would choose, and year 0 is the latest of all. `attrs["inspections"]` says how old they are.
        `built`, `repaired` and `renewed_by` are then as for observations: they supply `age`, and an asset renewed since
        its last inspection starts new from that date. Observations from `from_inspections` may stand for all of these.

        `cut`, `wide`, `along` and `register` are as for observations too. Without `condition`, the table is read as
        the fitted one was, as far as it has the same columns, and any keyword given takes the place of the fit's.
        """
        where = Condition(id, time, condition, total, cell_size, since, amount, built, repaired, renewed_by)
        where = where._replace(cut=cut, wide=wide, along=along, register=register)
        network, table = self.network_class(
            self.forecaster, where, self.forecaster.draws(draws, seed), threads, missing, dates
        ).reading(assets)
        return network.forecast(table, by, forecast_years(years))

    def repair_table(
        self,
        assets: Any,
        *,
        id: Any = None,
        time: Hashable | None = None,
        built: Hashable | None = None,
        repaired: Any = None,
        renewed_by: Mapping[Hashable, Any] | None = None,
        cut: Any = None,
        wide: bool | None = None,
        along: Any = None,
        register: Any = None,
        condition: Any = None,
        at_least: float = 1,
        probability: float = 0.1,
        state: Any = None,
        horizon: float = 5,
        since: Any = 0,
        total: Any = None,
        cell_size: float | None = None,
        round_cells: bool = False,
        ranked: bool = False,
        missing: Any = (),
        dates: str | None = None,
        draws: int = 0,
        seed: Any = 0,
        threads: int | None = None,
    ) -> pd.DataFrame:
        """A row for each asset, in the order and with the index of `assets`, and with its `id` columns.

        Repair is due when, with `probability`, `at_least` cells are in `state` or worse; a rated asset is one
        cell. `risk` is that probability `horizon` years from now, and `expected_damage` the expected cells
        then. `ranked` sorts the rows into a repair list. The other arguments are those of `forecast`; with `time`,
        the columns `last_inspected` and `stale` are added, the second for an asset that has missed an inspection.
        """
        criterion = Criterion(
            state_number(state, self.states),
            float(one(amounts(at_least, "at_least", self.forecaster.dispersion is None), "at_least")),
            float(one(probabilities(probability), "probability")),
            float(one(not_negative(horizon, "horizon"), "horizon")),
        )
        where = Condition(id, time, condition, total, cell_size, since, 1, built, repaired, renewed_by)
        where = where._replace(cut=cut, wide=wide, along=along, register=register)
        network, table = self.network_class(
            self.forecaster, where, self.forecaster.draws(draws, seed), threads, missing, dates
        ).reading(assets)
        if isinstance(assets, StatePairs) and assets.recipe is not None:
            round_cells = round_cells or assets.recipe.options.get("round_cells", False)
        return network.repair_table(table, criterion, round_cells, ranked)

    def outset(self, assets: Any, components: int, **reading: Any) -> Outset:
        """For `hc.plan`: the assets, read with the keywords of `forecast`."""
        return outset_of(self.forecaster, assets, components, reading, self.network_class)

    def predict(self, observations: Observed, *, time: Any) -> pd.DataFrame:
        """The chance of each recorded state at a date, by id; for counts, each state's expected share.

        `observations` come from `from_inspections`. `time` is a year, a date, or a Series of them by id, and later
        inspections are not used. An asset that cannot be forecast gets NaN, with a warning.
        """
        return prediction_table(self.forecaster, inspections_of(observations), time)

    def check(self, data: Observed | None = None) -> Check:
        """Observed against expected, on the training data or on a later survey, with a verdict in plain words."""
        if not isinstance(data := self.observed(data), StatePairs):
            raise DataError(
                "A check needs the rows in memory. Pass observations built from a computed table or sample."
            )
        self.forecaster.scale.check_same(data.scale)
        return check_states(self.forecaster, self.rebound(data), len(data))
