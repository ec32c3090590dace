"""A fit as text."""

from typing import TYPE_CHECKING

from ..data.observations import counted
from ..estimation.record import text_table

if TYPE_CHECKING:
    from .fit import Fit

_ERRORS = {"model": "model-based", "robust": "robust (sandwich)", "cluster": "clustered by asset"}
_SAMPLERS = {
    "independence": "independence Metropolis-Hastings",
    "hmc": "Hamiltonian Monte Carlo (hmc)",
    "gibbs": "random-walk Metropolis-Hastings within Gibbs",
}
_FORMATS = {"R-hat": ".3f", "ESS bulk": ".0f", "ESS tail": ".0f", "Geweke z": ".2f", "acceptance": ".2f"}


class Summary(str):
    """Text that shows as itself at a prompt and in a notebook."""

    def __repr__(self) -> str:
        return str(self)


def _method_lines(fit: "Fit") -> list[str]:
    level, scores = (f"{100 * fit._estimate.level:g}% intervals", f"Log-likelihood {fit.loglik:.3f}, AIC {fit.aic:.2f}")
    if fit._posterior is None:
        outcome = "converged" if fit.converged else "NOT CONVERGED"
        return [f"Maximum likelihood, {outcome}; {_ERRORS[fit._estimate.errors]} standard errors, {level}", scores]
    chains, draws, _ = fit._posterior.draws.shape
    return [
        f"Posterior by {_SAMPLERS[fit.sampler]}, {chains} chains of {draws:,} draws; "
        f"{fit._posterior.prior} prior; {level}",
        f"{scores}, WAIC {fit.waic:.2f} (se {fit.waic_se:.2f}, {fit.p_waic:.1f} effective parameters)",
    ]


def summarise(fit: "Fit") -> Summary:
    basis, table = fit._basis, fit.coef
    weighted = "" if basis.weight == basis.rows else f", of total weight {basis.weight:,.10g}"
    lines = [repr(fit.model), f"Data: {basis.rows:,} {basis.noun}{weighted}"]
    if basis.exclusions:
        lines.append(f"Excluded: {sum(basis.exclusions.values()):,} ({counted(basis.exclusions)})")
    if fit._posterior is not None:
        table = table.rename(columns={"estimate": "mean", "se": "sd"})
        table[list(_FORMATS)] = fit.diagnostics.to_numpy()
    if fit.not_estimable:
        lost = ~fit._estimate.known
        table[""] = [
            "not estimable" * (gone and stage in fit.not_estimable)
            for (stage, _), gone in zip(table.index, lost.tolist(), strict=True)
        ]
    lines += [*fit._notes, *_method_lines(fit), "", text_table(table, _FORMATS)]
    if extra := fit._summary_lines():
        lines += ["", *extra]
    if fit.warnings:
        lines += ["", *(f"Warning: {message}" for message in fit.warnings)]
    return Summary("\n".join(lines))
