"""Whether chains have mixed."""

from typing import TypedDict

import numpy as np

from ..arrays import Array

_LARGEST_RHAT = 1.01
_LEAST_ESS = 400  # Both as Vehtari et al. (2021) advise for four chains.


class Diagnostics(TypedDict):
    rhat: Array
    ess_bulk: Array
    ess_tail: Array
    geweke: Array


def _spectral_variance(series: Array) -> Array:
    """The variance of the mean along the last axis, from the spectrum at 0 (Geyer's initial positive sequence)."""
    length = series.shape[-1]
    spectrum = np.abs(np.fft.rfft(series - series.mean(axis=-1, keepdims=True), 2 * length)) ** 2
    covariance = np.fft.irfft(spectrum)[..., : length // 2 * 2] / length
    pairs = np.minimum.accumulate(covariance[..., 0::2] + covariance[..., 1::2], axis=-1)
    return np.maximum(2 * np.maximum(pairs, 0).sum(axis=-1) - covariance[..., 0], 0.1 * covariance[..., 0]) / length


def geweke(draws: Array) -> Array:
    """Geweke's z for each coefficient: the first tenth of every chain against the last half, pooled."""
    series = draws.transpose(2, 0, 1)
    if series.shape[-1] < 40:
        return np.full(len(series), np.nan)
    early, late = series[..., : series.shape[-1] // 10], series[..., series.shape[-1] // 2 :]
    gap = (early.mean(axis=-1) - late.mean(axis=-1)).sum(axis=-1)
    return gap / np.sqrt((_spectral_variance(early) + _spectral_variance(late)).sum(axis=-1))


def diagnose(draws: Array) -> Diagnostics:
    """Rank-normalised split R-hat, bulk and tail ESS, and Geweke's z, of draws (chain, draw, coefficient)."""
    from arviz_stats.base import array_stats

    series = np.ascontiguousarray(draws.transpose(2, 0, 1))
    half = series.shape[-1] // 2
    # R-hat needs two chains; a lone one is cut in half.
    several = series if len(draws) > 1 else series[..., : 2 * half].reshape(len(series), 2, half)
    with np.errstate(all="ignore"):
        return {
            "rhat": np.atleast_1d(array_stats.rhat(several)) if half >= 4 else np.full(len(series), np.nan),
            "ess_bulk": np.atleast_1d(array_stats.ess(series, method="bulk")),
            "ess_tail": np.atleast_1d(array_stats.ess(series, method="tail", prob=(0.05, 0.95))),
            "geweke": geweke(draws),
        }


def mixing_advice(diagnostics: Diagnostics, sampler: str, divergences: int, total_draws: int) -> str | None:
    """What went wrong and what to do, or None if the chains mixed."""
    rhat, ess = diagnostics["rhat"].max(), np.minimum(diagnostics["ess_bulk"], diagnostics["ess_tail"]).min()
    faults = []
    if not rhat <= _LARGEST_RHAT:
        faults.append(f"R-hat reaches {rhat:.3f} (it should be at most {_LARGEST_RHAT})")
    if not ess >= _LEAST_ESS:
        faults.append(f"the smallest effective sample size is {ess:.0f} (it should be at least {_LEAST_ESS})")
    if divergences > 0.01 * total_draws:
        faults.append(f"{divergences} trajectories diverged")
    if not faults:
        return None
    other = "use sampler='auto'" if sampler == "gibbs" else "use a simpler formula or a tighter prior"
    return f"The chains mixed poorly: {'; '.join(faults)}. Increase draws, or {other}."
