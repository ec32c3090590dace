"""A fit as text."""

from typing import Any

import numpy as np
import pandas as pd

from ..data.observations import counted
from ..estimation.record import Record

_ERRORS = {"model": "model-based", "robust": "robust (sandwich)", "cluster": "clustered by asset"}
_SAMPLERS = {
    "expansion": "a checked expansion at the mode",
    "independence": "independence Metropolis-Hastings",
    "hmc": "Hamiltonian Monte Carlo (hmc)",
    "gibbs": "random-walk Metropolis-Hastings within Gibbs",
}
_FORMATS = {"R-hat": ".3f", "ESS bulk": ".0f", "ESS tail": ".0f", "Geweke z": ".2f", "acceptance": ".2f"}


class Summary(str):
    """Text that shows as itself at a prompt and in a notebook."""

    def __repr__(self) -> str:
        return str(self)


def text_table(frame: pd.DataFrame, formats: dict[str, str] | None = None) -> str:
    """A table of numbers for a summary, with a dash where there is none."""

    def cell(value: Any, column: str) -> str:
        if isinstance(value, str):
            return value
        return "-" if np.isnan(value) else format(value, (formats or {}).get(column, "#.5g"))

    return pd.DataFrame({c: [cell(v, c) for v in frame[c]] for c in frame.columns}, index=frame.index).to_string()


def method_lines(record: Record) -> list[str]:
    estimate, posterior = record.estimate, record.posterior
    level, scores = (
        f"{100 * estimate.level:g}% intervals",
        f"Log-likelihood {estimate.loglik:.3f}, AIC {estimate.aic:.2f}",
    )
    if posterior is None:
        outcome = "converged" if estimate.converged else "NOT CONVERGED"
        return [f"Maximum likelihood, {outcome}; {_ERRORS[estimate.errors]} standard errors, {level}", scores]
    (chains, draws, _), waic = posterior.draws.shape, posterior.waic
    return [
        f"Posterior by {_SAMPLERS[posterior.sampler]}, {chains} chains of {draws:,} draws; "
        f"{posterior.prior} prior; {level}",
        *[
            f"Its error against the exact likelihood is {posterior.error:.1g} posterior standard deviations; "
            f"the Monte Carlo error is {(chains * draws) ** -0.5:.2g}"
        ]
        * (posterior.sampler == "expansion"),
        f"{scores}, WAIC {waic.value:.2f} (se {waic.se:.2f}, {waic.parameters:.1f} effective parameters)"
        + f"; WAIC is unreliable, as {record.waic_doubt}" * bool(record.waic_doubt),
    ]


def summarise(model: str, record: Record, table: pd.DataFrame, extra: list[str], warnings: tuple[str, ...]) -> Summary:
    """Around the `table` of coefficients."""
    lines = [model, f"Data: {record.basis.described}"]
    if exclusions := record.basis.exclusions:
        lines.append(f"Excluded: {sum(exclusions.values()):,} ({counted(exclusions)})")
    if record.posterior is not None:
        table = table.rename(columns={"estimate": "mean", "se": "sd"})
        table[list(_FORMATS)] = record.posterior.table(table.index).to_numpy()
    if record.not_estimable:
        table[""] = [
            "not estimable" * (not known and stage in record.not_estimable)
            for (stage, _), known in zip(table.index, record.estimate.known.tolist(), strict=True)
        ]
    # Some consoles have no Greek, which the notes in version 1 files do.
    lines += [note.replace("θ", "theta").replace("α", "alpha") for note in record.notes]
    lines += [*method_lines(record), "", text_table(table, _FORMATS)]
    for block in (extra, [f"Warning: {message}" for message in warnings]):
        lines += ["", *block] if block else []
    return Summary("\n".join(lines))
