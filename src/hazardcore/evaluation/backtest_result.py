"""The tables of a back-test, and its verdict."""

import textwrap
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import notebook
from ..arrays import Array
from ..data.inspections import Inspections
from ..data.observations import counted, reason_counts
from ..fitting.summary import text_table
from ..states.fit import StateFit
from .baselines import BASELINES, NO_CHANGE, PROPORTIONS
from .scores import LOG_SCORE, RPS, Outcomes, Score, calibration, scores
from .trial import Trial

FOUND = "found"

_NO_REPAIRS, _REPAIRS = "no repairs", "repairs as before"
CLEAR = 2  # Standard errors.


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Backtest:
    """How each model's forecasts compare with what was found, as `hc.backtest` gives it.

    Print it for the scores and a verdict. Two baselines stand beside the models: "no change", in which each asset stays
    as it was last found, and "proportions", which repeats the moves seen between past inspections.

    Attributes:
        table: A row for each model and baseline, over all cuts: what it `assumes` of repairs, the `assets` scored, the
            ranked probability score `rps`, `log_score` (the one for which higher is better), `share_error`,
            `calibration_error`, for counts `rmse`, and the `difference` in `rps` from the best baseline with its
            `difference_se`.
        differences: By model and score: the `baseline` that is best at that score, the `difference` from it, and
            `difference_se`.
        by_cut: As `table`, by cut and model.
        shares: The share of the network in each state (columns): as "found", and as each model and baseline forecast.
        calibration: By model and tenth of the range of chances: their `weight`, the mean chance `forecast`, and how
            often that state was `found`.
        forecasts: By cut, model and id: the chance of each state, or for counts its expected share.
        excluded: The `cut`, `id`, `model` and `reason` of each forecast that a model could not make. No model is scored
            on those assets.
        fits: Each fit, in a dict by `(cut, model)`.
        messages: The verdict in words.
    """

    table: pd.DataFrame
    differences: pd.DataFrame
    by_cut: pd.DataFrame
    shares: pd.DataFrame
    calibration: pd.DataFrame
    forecasts: pd.DataFrame
    excluded: pd.DataFrame
    fits: dict[tuple[Any, Hashable], StateFit]
    messages: tuple[str, ...]

    def __repr__(self) -> str:
        formats = dict.fromkeys(self.table.columns, ".3f") | {"assets": ",d"}
        verdict = (textwrap.fill(text, 100, initial_indent="- ", subsequent_indent="  ") for text in self.messages)
        return "\n".join([text_table(self.table.rename_axis(None), formats), "", *verdict])

    def _repr_html_(self) -> str:
        table = self.table.rename(columns=lambda name: name.replace("_", " "))
        formats = dict.fromkeys(table.columns, ".3f") | {"assets": ",.0f"}
        percentages = dict.fromkeys(self.shares.columns, ".1%")
        return notebook.card(
            "Back-test",
            notebook.notes(self.messages),
            notebook.table("Scores: lower is better, except for the log score", table, "result.table", formats),
            notebook.table("Share of the network in each state", self.shares, "result.shares", percentages),
        )

    @classmethod
    def of(cls, trials: dict[Any, Trial], data: Inspections, horizon: float) -> "Backtest":
        """From the trial of each cut, and all the inspections."""
        every, ids, states = list(trials.values()), data.ids(), pd.Index(data.scale.names, name="state")
        scored = [{name: scores(p, t.found, data.scale.is_rated) for name, p in t.chances.items()} for t in every]
        table, differences = _compared(every, scored)
        by_cut = {cut: _compared([t], [own])[0] for (cut, t), own in zip(trials.items(), scored, strict=True)}
        found = Outcomes(*map(np.concatenate, zip(*(trial.found for trial in every), strict=True)))
        chances = {name: np.concatenate([trial.chances[name] for trial in every]) for name in table.index}
        network = {name: found.network(values) for name, values in ({FOUND: found.shares} | chances).items()}
        shares = pd.DataFrame(network, states).T.rename_axis("model")
        bins = {
            name: pd.DataFrame(calibration(values, found).T, columns=["weight", "forecast", FOUND]).dropna()
            for name, values in chances.items()
        }
        forecasts = {
            (cut, name): pd.DataFrame(values, ids[trial.assets], states)
            for cut, trial in trials.items()
            for name, values in trial.chances.items()
        }
        excluded = pd.concat({cut: t.excluded for cut, t in trials.items()}, names=["cut"]).droplevel(1).reset_index()
        cuts = ", ".join(map(str, trials))
        scope = (
            f"{len(found.weight):,} forecasts were scored, from fits to the inspections up to {cuts}. "
            f"Each is of an asset's last inspection in the {horizon:g} year(s) that followed."
        )
        return cls(
            table=table,
            differences=differences,
            by_cut=pd.concat(by_cut, names=["cut"]),
            shares=shares,
            calibration=pd.concat(bins, names=["model", "tenth"]),
            forecasts=pd.concat(forecasts, names=["cut", "model"]),
            excluded=excluded,
            fits={(cut, name): fit for cut, trial in trials.items() for name, fit in trial.fits.items()},
            messages=(scope, *[unscored(excluded)] * bool(len(excluded)), *_verdict(table, shares)),
        )


def unscored(excluded: pd.DataFrame) -> str:
    lost = excluded.drop_duplicates(["cut", "id"])
    return (
        f"{len(lost):,} forecast(s) could not be made by every model ({counted(reason_counts(lost))}), "
        "so no model is scored on them."
    )


def _compared(trials: list[Trial], scored: list[dict[Hashable, dict[str, Score]]]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The scores over some cuts, and their differences from the best baseline's."""
    weight, assets = np.concatenate([t.found.weight for t in trials]), np.concatenate([t.assets for t in trials])
    parts, count = np.array([trial.found.weight.sum() for trial in trials]) / weight.sum(), len(np.unique(assets))
    names, kinds = pd.Index(list(scored[0]), name="model", tupleize_cols=False), list(scored[0][NO_CHANGE])
    table = pd.DataFrame({k: [parts @ [own[name][k].value for own in scored] for name in names] for k in kinds}, names)

    def influence(name: Hashable, kind: str) -> Array:
        """An asset's forecasts from several cuts count as one observation."""
        return (
            np.bincount(assets, np.concatenate([own[name][kind].influence for own in scored]) * weight) / weight.sum()
        )

    rows = {}
    for kind in kinds:
        values = table[kind].to_dict()
        best = (max if kind == LOG_SCORE else min)(BASELINES[::-1], key=values.__getitem__)
        for name in names:
            with np.errstate(invalid="ignore"):  # Of log scores that are -inf.
                spread = ((influence(name, kind) - influence(best, kind)) ** 2).sum()
            se = np.sqrt(spread * count / (count - 1)) if count > 1 else np.nan
            rows[name, kind] = best, values[name] - values[best], se
    index = pd.MultiIndex.from_tuples(list(rows), names=["model", "score"])
    differences = pd.DataFrame(list(rows.values()), index, ["baseline", "difference", "difference_se"])
    repairs = {name: fit.forecaster.assumes_repairs for name, fit in trials[0].fits.items()} | {PROPORTIONS: True}
    table.insert(0, "assumes", [_REPAIRS if repairs.get(name) else _NO_REPAIRS for name in names])
    table.insert(1, "assets", len(assets))
    return table.join(differences.xs(RPS, level="score").drop(columns="baseline")), differences


def _verdict(table: pd.DataFrame, shares: pd.DataFrame) -> Iterator[str]:
    best = table[RPS][list(BASELINES)].idxmin()
    models, worst = table.drop(index=list(BASELINES)), shares.iloc[:, -1]
    for name, row in models.iterrows():
        gap, se = row["difference"], row["difference_se"]
        outcome = "did better than both baselines" if gap < 0 else "did worse than a baseline"
        outcome = outcome if abs(gap) > CLEAR * se else "cannot be told from the best baseline"
        kind = "repairs go on as before" if row["assumes"] == _REPAIRS else "nothing is repaired"
        yield (
            f"{name} forecast what happens if {kind}, and {outcome}: its ranked probability score is {row[RPS]:#.3g}, "
            f"against {table[RPS][best]:#.3g} for {best!r} (difference {gap:+.2g}, standard error {se:.2g}). "
            f"It put {worst[name]:.1%} of the network in the worst state, where {worst[FOUND]:.1%} was found."
        )
    if len(models) > 1:
        yield f"Of the models, {models[RPS].idxmin()} scored best."
    wear = shares @ np.arange(shares.shape[1])
    lost = models.index[(models["assumes"] == _NO_REPAIRS) & (models["difference"] > CLEAR * models["difference_se"])]
    if (wear[lost] > wear[FOUND]).any():
        yield (
            "A forecast without repairs is too gloomy for a network that is maintained, and so is one that takes "
            "misratings for wear. Do not read it as what inspections will find."
        )
