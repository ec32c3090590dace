"""The likelihood of many distinct rows from a few settings.

A row's term is smooth in its log age and continuous covariates, so among rows that are otherwise alike it can be
interpolated from a Chebyshev grid. Their sum is then a weighted sum over that grid, whatever the coefficients.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev

from ...arrays import Array
from ...inference.likelihood import Likelihood
from ...inference.tiled import TiledLikelihood
from ...kernels.merge import distinct_rows, order_by
from ...kernels.tiles import Layout, Rows

_SIZES = {1: (128, 32), 2: (96, 24), 3: (64, 16)}  # By continuous columns: the nodes of the age, and of a covariate.
_COARSE = 0.75  # The share of those nodes in a second grid, which measures the error.
_TOLERANCE = 1e-9  # On the relative error of that grid. The finer one's is far smaller.
_FEW_VALUES = 32  # A column with no more is not interpolated.
_AGE_BAND, _BAND = 4.5, 8.0  # The widest grid: in log age, and in standard deviations of a covariate.
_LEAST_GAIN = 4  # In the number of terms.
_ROWS_AT_ONCE = 4096


class _Signed:
    """A sum with weights of either sign."""

    def __init__(self, parts: list[Rows], layout: Layout, threads: int) -> None:
        columns, pattern, weight = (np.concatenate([part[k] for part in parts], axis=-1) for k in range(3))
        self._sides = []
        for sign in (1, -1):
            if (own := sign * weight > 0).any():
                rows = Rows(np.ascontiguousarray(columns[:, own]), pattern[own], sign * weight[own], parts[0].outcomes)
                self._sides.append((sign, TiledLikelihood(rows, layout, threads)))

    def sums(self, thetas: Array, order: int) -> Array:
        return np.sum([sign * side.sums(thetas, order) for sign, side in self._sides], axis=0)


class Condensed(Likelihood):
    """At any point where the two grids disagree, it sums the rows themselves."""

    def __init__(self, whole: Likelihood, fine: _Signed, coarse: _Signed) -> None:
        self._whole, self._fine, self._coarse = whole, fine, coarse
        self.size, self.threads, self.noise = whole.size, whole.threads, whole.noise

    def sums(self, thetas: Array, order: int) -> Array:
        sums = self._fine.sums(thetas, order)
        is_close = np.abs(sums[:, 0] - self._coarse.sums(thetas, 0)[:, 0]) <= _TOLERANCE * np.abs(sums[:, 0])
        if not is_close.all():
            sums[~is_close] = self._whole.sums(thetas[~is_close], order)
        return sums

    def terms(self, thetas: Array, gradient: bool = False) -> Array:
        return self._whole.terms(thetas, gradient)

    def units(self) -> tuple[Array, Array]:
        return self._whole.units()

    def pilot(self) -> Likelihood | None:
        return self._whole.pilot()


def _moments(places: Array, weight: Array, sizes: list[int]) -> Array:
    """The weighted sum of each product of Chebyshev polynomials, at places (column, row) from -1 to 1."""
    moments = np.zeros((math.prod(sizes[:-1]), sizes[-1]))
    for first in range(0, len(weight), _ROWS_AT_ONCE):
        part = slice(first, first + _ROWS_AT_ONCE)
        *others, last = (chebyshev.chebvander(own[part], size - 1).T for own, size in zip(places, sizes, strict=True))
        product = weight[None, part]
        for other in others:
            product = (product[:, None] * other).reshape(-1, product.shape[1])
        moments += product @ last.T if others else np.einsum("ar,br->ab", product, last)  # Too small for BLAS threads.
    return moments.reshape(sizes)


def _grids(cell: Rows, smooth: Array, sizes: list[int]) -> list[Rows]:
    """The fine and the coarse grid, for rows that differ only in the `smooth` columns."""
    values, grids = cell.columns[smooth], []
    middle, half = (values.max(axis=1) + values.min(axis=1))[:, None] / 2, np.ptp(values, axis=1)[:, None] / 2
    moments = _moments((values - middle) / np.where(half > 0, half, 1), cell.weight, sizes)
    for share in (1, _COARSE):
        nodes = [chebyshev.chebpts1(int(share * size)) for size in sizes]
        weight = moments
        for own in nodes:  # The polynomials are orthogonal over their nodes. Each axis in turn goes to the end.
            basis = chebyshev.chebvander(own, len(own) - 1)
            weight = np.tensordot(weight[: len(own)], basis / (basis**2).sum(axis=0), (0, 1))
        columns = cell.columns[:, :1].repeat(weight.size, axis=1)
        columns[smooth] = middle + half * np.reshape(np.meshgrid(*nodes, indexing="ij"), (len(nodes), -1))
        grids.append(Rows(columns, cell.pattern[:1].repeat(weight.size), weight.ravel(), cell.outcomes))
    return grids


def _bands(values: Array, is_age: bool) -> Array:
    """Outliers get grids of their own, since a wide grid is a poor one."""
    place = (values.max() - values) / _AGE_BAND if is_age else (values - values.mean()) / (_BAND * values.std()) + 0.5
    return np.floor(place)


def condensed(whole: Likelihood, rows: Rows, layout: Layout) -> Likelihood:
    """`whole` is the likelihood of the rows, whose last column is the log age. It is returned if no grid would pay."""
    is_smooth = np.array([len(distinct_rows(column[None])[1]) > _FEW_VALUES for column in rows.columns])
    if len(smooth := np.flatnonzero(is_smooth)) not in _SIZES:
        return whole
    sizes = [_SIZES[len(smooth)][int(k < len(is_smooth) - 1)] for k in smooth]
    keys = [_bands(own, k == len(is_smooth) - 1) if is_smooth[k] else own for k, own in enumerate(rows.columns)]
    cell, firsts = distinct_rows(np.array([*keys, rows.pattern]))
    order, starts = order_by(cell, len(firsts))
    if _LEAST_GAIN * np.minimum(np.diff(starts), math.prod(sizes)).sum() > len(distinct_rows(rows.columns)[1]):
        return whole

    def part(chosen: Array) -> Rows:
        return Rows(rows.columns[:, chosen], rows.pattern[chosen], rows.weight[chosen], rows.outcomes)

    is_large = np.diff(starts) > math.prod(sizes)
    grids = [_grids(part(order[starts[k] : starts[k + 1]]), smooth, sizes) for k in np.flatnonzero(is_large)]
    rest = part(np.flatnonzero(~is_large[cell]))
    return Condensed(whole, *(_Signed([rest, *own], layout, whole.threads) for own in zip(*grids, strict=True)))
