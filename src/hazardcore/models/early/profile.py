"""Traces the profile likelihood of the early share, and finds the limits of the coefficients that move with it."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...arrays import Array
from ...estimation.problem import Problem
from ...inference.likelihood import Likelihood
from ...inference.newton import Geometry, Optimum, maximise
from .coordinates import Plane, level_gauge
from .ridge import EDGE, Ridge, critical_root

ROUGH = 1e-3  # A tolerance that settles the log-likelihood well enough to compare peaks and place limits.
_PRECISE = 0.05  # Below this standard error of the log odds, the ridge is too short to bend.
_RISE = 0.6  # Of the root deviance from one slice to the next.
_STEPS = (0.01, 1.0)
_MOST_SLICES = 40  # Of one walk.
_PROBES = (-0.5, 1.0, -2.0, 3.0)  # Log odds at which to look for another branch.
_FAR = 10.0  # A limit this far from the ridge, in a standardised predictor, is open.
_SAME_SPREAD = 0.12  # Limits that two approximations place this close, in half-widths, need no exact search.


class _Slice(NamedTuple):
    held: float
    value: float
    theta: Array
    root: Array  # `root @ root.T` is the covariance within the slice.


class _Profile:
    """The likelihood maximised with `gauge @ theta` held."""

    def __init__(self, problem: Problem, gauge: Array) -> None:
        whitening = problem.coordinates.whitening
        unit = gauge @ whitening
        self.likelihood, self.gauge, self.scale = problem.likelihood, gauge, float(np.linalg.norm(unit))
        self._along, self._basis = whitening @ unit / self.scale**2, whitening @ linalg.null_space(unit[None])
        self._geometry = Geometry(np.eye(len(gauge) - 1), problem.geometry.weight)
        # With many distinct rows each step is dear, but the likelihood is so smooth that fewer will do.
        self.rise, self._tolerance = (_RISE, ROUGH) if problem.likelihood.pilot() is None else (1.1, 0.2)

    def climb(self, held: float, *guesses: Array) -> _Slice:
        origins = np.array([guess + (held - self.gauge @ guess) * self._along for guess in guesses])
        origin = origins[np.nan_to_num(self.likelihood.values(origins), nan=-np.inf).argmax()]
        plane = Plane(self.likelihood, origin, self._basis)
        found = maximise(plane, np.zeros(plane.size), self._geometry, None, 40, self._tolerance)
        theta, value = origin + self._basis @ found.theta, found.value
        spread = np.where(found.flat, 0, np.maximum(np.abs(found.information), 1e-12) ** -0.5)
        if spread.max() > 3 and not self.likelihood.values(theta[None])[0] > value - 0.01:
            # The last step is taken unchecked, and along so weak a direction it can be long.
            found = maximise(plane, np.zeros(plane.size), self._geometry, None, 60, ROUGH**2)
            theta, value = origin + self._basis @ found.theta, found.value
        return _Slice(held, value, theta, self._basis @ found.axes * spread)

    def walk(self, start: _Slice, side: int, step: float, floor: float, known: list[_Slice]) -> list[_Slice]:
        """Slices to one side, until they sink below `floor` or meet the `known` ones."""
        slices, tangent = [start], np.zeros_like(start.theta)
        while len(slices) <= _MOST_SLICES and (here := slices[-1]).value > floor and side * here.held < EDGE:
            held = float(np.clip(here.held + side * step, -EDGE, EDGE))
            there = self.climb(held, here.theta + (held - here.held) * tangent, here.theta)
            slices.append(there)
            if there.value < _height(known, held) + 0.01:
                break
            depths = np.sqrt(2 * np.maximum(start.value - np.array([here.value, there.value]), 0))
            step = float(np.clip(step * self.rise / max(abs(depths[1] - depths[0]), self.rise / 2), *_STEPS))
            tangent = (there.theta - here.theta) / (held - here.held)
        return slices[1:]

    def limit(self, theta: Array, side: int, step: float, best: float, root: float) -> float:
        """Where the root deviance reaches `root`, going to one side from a point at which it is lower."""
        start, outer, tangent = float(self.gauge @ theta), None, np.zeros_like(theta)
        inner = self.climb(start, theta)

        def excess(found: _Slice) -> float:
            return float(np.sqrt(2 * max(best - found.value, 0))) - root

        for _ in range(16):
            if outer is None:
                if abs(inner.held - start) > _FAR * self.scale:
                    return side * np.inf
                held, step = inner.held + side * min(step, _FAR * self.scale / 3), 2 * step
            else:
                part = np.clip(excess(inner) / (excess(inner) - excess(outer)), 0.1, 0.9)
                held = inner.held + float(part) * (outer.held - inner.held)
            found = self.climb(held, inner.theta + (held - inner.held) * tangent, inner.theta)
            if abs(excess(found)) < 0.02:
                break
            if excess(found) < 0:
                inner, tangent = found, (found.theta - inner.theta) / (held - inner.held)
            else:
                outer = found
        return held


def _height(slices: list[_Slice], held: float) -> float:
    """The profile so far, which is unknown outside the slices."""
    if not slices:
        return -np.inf
    return float(np.interp(held, [s.held for s in slices], [s.value for s in slices], -np.inf, -np.inf))


def _slices(profile: _Profile, optimum: Optimum, level: float, starts: list[Array]) -> list[_Slice]:
    """Walk from the maximum, then from any higher branch that `starts` lead to."""
    peak = float(profile.gauge @ optimum.theta)
    se = float(np.sqrt(max(profile.gauge @ optimum.covariance @ profile.gauge, 0)))
    inside = abs(peak) < EDGE and se > 1e-6
    if inside and se < _PRECISE:
        return []
    floor = optimum.value - max(critical_root(level) + 0.5, 3.0) ** 2 / 2
    slices: list[_Slice] = []

    def add_branch(seed: _Slice, step: float) -> None:
        down, up = (profile.walk(seed, side, step, floor, slices) for side in (-1, 1))
        branch = [*down[::-1], seed, *up]
        rest = [s for s in slices if s.value > _height(branch, s.held)]
        branch = [b for b in branch if b.value >= _height(rest, b.held)]
        slices[:] = sorted([*rest, *branch], key=lambda found: found.held)

    first_step = float(np.clip(profile.rise * se, *_STEPS)) if inside else _STEPS[1]
    add_branch(profile.climb(float(np.clip(peak, -EDGE, EDGE)), optimum.theta), first_step)
    for held in _PROBES:
        for start in starts:
            if (probe := profile.climb(held, start)).value > max(_height(slices, held) + 0.1, floor):
                add_branch(probe, 0.5)
    for _ in range(2):  # Where the profile crosses the limit in one long stride, look between.
        depths = np.sqrt(2 * np.maximum(optimum.value - np.array([found.value for found in slices]), 0))
        coarse = np.diff(depths > critical_root(level)) & (np.abs(np.diff(depths)) > 1.4 * profile.rise)
        for k in np.flatnonzero(coarse)[::-1]:
            left, right = slices[k : k + 2]
            guesses = left.theta, right.theta, (left.theta + right.theta) / 2
            slices.insert(k + 1, profile.climb((left.held + right.held) / 2, *guesses))
    return slices


def _measured_axes(likelihood: Likelihood, found: _Slice) -> Array:
    """Each side of each axis (side, coefficient, direction), scaled so that twice its length costs a deviance of 4."""
    axes = np.vstack([-found.root.T, found.root.T])
    lengths = np.linalg.norm(axes, axis=1)
    scales, unsettled = np.minimum(1, 2 / np.maximum(lengths, 1e-300)), np.flatnonzero(lengths)
    for _ in range(6):
        if not len(unsettled):
            break
        values = likelihood.values(found.theta + 2 * scales[unsettled, None] * axes[unsettled])
        ratio = np.sqrt(np.maximum(found.value - np.nan_to_num(values, nan=-1e300), 0) / 2)
        scales[unsettled] /= np.clip(ratio, 0.7, 2.5)
        unsettled = unsettled[ratio > 1.3]
    return (scales[:, None] * axes).reshape(2, -1, axes.shape[1]).swapaxes(1, 2)


def trace_ridge(problem: Problem, optimum: Optimum, level: float, search: bool) -> tuple[Ridge, Array] | None:
    """The ridge and profile limits (2, coefficient); None if there is no ridge to show.

    With `search`, branches that do not pass through the maximum are looked for too.
    """
    if (share_level := level_gauge(problem, "share")) is None:
        return None
    gauge = share_level[1]
    if not (slices := _slices(_Profile(problem, gauge), optimum, level, problem.starts[:2] * search)):
        return None
    likelihood, to_reported = problem.likelihood, problem.coordinates.to_reported
    held, values, thetas, roots = map(np.array, zip(*slices, strict=True))
    share = problem.coordinates.predictors.slices["share"]
    smooth = likelihood.values((thetas[1:] + thetas[:-1]) / 2) > np.minimum(values[1:], values[:-1]) - 1
    joined = np.repeat(smooth[:, None], len(gauge), axis=1)
    joined[:, share] = True
    axes = to_reported @ np.array([_measured_axes(likelihood, found) for found in slices])
    ridge = Ridge(held, values, thetas @ to_reported.T, axes, joined)

    limits, root, best = ridge.limits(level), critical_root(level), values.max()
    normal = ridge._replace(axes=to_reported @ np.stack([-roots, roots], axis=1)).limits(level)
    doubtful = np.abs(limits - normal).max(axis=0) > _SAME_SPREAD * (limits[1] - limits[0]) / 2
    within = thetas[2 * (best - values) < root**2]
    for k in np.flatnonzero(doubtful):
        profile, reported = _Profile(problem, to_reported[k]), within @ to_reported[k]
        for end, (side, outermost) in enumerate([(-1, reported.argmin()), (1, reported.argmax())]):
            step = max(abs(limits[end, k] - reported[outermost]), 0.02 * profile.scale)
            limits[end, k] = profile.limit(within[outermost], side, step, best, root)
    if share.stop - share.start == 1 and problem.coordinates.predictors.column_of[share.start] < 0:
        limits[:, share.start] = ridge.share_limits(level)
    return ridge, limits
