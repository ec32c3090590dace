"""Integrates a gamma multiplier on the wear out of each group of histories. The lanes hold quadrature nodes."""

import math
from typing import NamedTuple

from ..arrays import Array
from .grid import BEND, MOST_NODES, Gamma, Grid, gamma_exponent, improved, make_grid, peak, positions, resample
from .hidden import Bundles, Chain, Work, backward, forward, point_parts, prepare
from .jit import helper, kernel
from .lanes import WIDTH, aligned, broadcast, exp, lane_max, lane_sum, log, view
from .uniformisation import clear

_MOST_ATTEMPTS = 40
_NEGLIGIBLE = 1e-11  # A posterior weight that adds nothing to a gradient.


class Members(NamedTuple):
    """The histories of each group."""

    first: Array  # (group + 1,)
    place: Array  # (member,): bundle × WIDTH + lane.
    length: Array
    weight: Array
    moves: Array  # (group,): roughly how often its assets wore, and how often they would at a multiplier of 1.
    exposure: Array


class GroupWork(NamedTuple):
    steps: Array  # One history, in every lane.
    logs: Array  # By node: the log integrand, and later the posterior weights.
    means: Array  # Of the gradient, of it times the multiplier, and of the multiplier.


def make_group_work(chain: Chain, longest: int) -> GroupWork:
    size = point_parts(chain.states, len(chain.column))[3] + 1
    return GroupWork(aligned(longest * chain.width), aligned(MOST_NODES // WIDTH).ravel(), aligned(2 * size + 1))


@helper
def _first_grid(moves: float, exposure: float, shape: float) -> Grid:
    """For the gamma posterior that a Poisson count of moves would give, widened as they may be misratings."""
    power, rate = shape + moves, shape + exposure
    doubt = 0.5 * moves / power
    low = math.log((power + 1) / rate) - 6 / math.sqrt(power + 4.6) - doubt
    high = math.log((power + 7.5 * math.sqrt(power) + 22) / rate) + 2 * doubt
    step = max(0.9 / math.sqrt(power + 4.6), (high - low) / 47)
    return make_grid(low, high, step, BEND * math.log1p(16 / ((shape + max(moves - 10, 0)) * step)))


@helper
def _load(bundles: Bundles, members: Members, member: int, work: GroupWork) -> None:
    begin, lane = bundles.first_step[members.place[member] // WIDTH], members.place[member] % WIDTH
    width = bundles.steps.shape[1]
    for number in range(members.length[member]):
        for k in range(width):
            view(work.steps)[number * width + k] = bundles.steps[begin + number, k, lane]


@kernel
def integrate(
    chain: Chain,
    held: tuple[Bundles, Members],
    given: tuple[Array, Gamma],
    groups: tuple[int, int],
    scratch: tuple[Work, GroupWork],
    out: tuple[Array, Array],
) -> int:
    """Integrate a range of groups at a point and a gamma. Returns how many grids fell short.

    `out[0]` (group, ·) receives the log-likelihood and, as far as there is room: its gradient, which ends with that
    by the log variance; E[multiplier × gradient]; and E[multiplier]. `out[1]` (group, ·), if it has rows, receives
    the posterior as `grid.resample` describes it.
    """
    (bundles, members), (point, gamma), (work, own), (terms, posteriors) = held, given, scratch, out
    size, logs, means, failures = len(point) + 1, view(own.logs), view(own.means), 0
    prepare(chain, point, view(work.shared))
    for group in range(groups[0], groups[1]):
        grid = _first_grid(members.moves[group], members.exposure[group], gamma.shape)
        for attempt in range(_MOST_ATTEMPTS + 1):
            for batch in range(grid.nodes // WIDTH):
                nodes, widths = positions(grid, batch)
                logs[batch] = gamma.shape * gamma_exponent(nodes) + gamma.constant + log(widths)
                for member in range(members.first[group], members.first[group + 1]):
                    _load(bundles, members, member, own)
                    value = forward(chain, point, view(own.steps), members.length[member], nodes, work)
                    logs[batch] += members.weight[member] * value
            better = improved(grid, own.logs, 1)
            if better.step == grid.step and better.low == grid.low and better.nodes == grid.nodes:
                break
            if attempt == _MOST_ATTEMPTS:
                failures += 1
            else:
                grid = better
        if len(posteriors):
            resample(grid, logs, posteriors[group])
        top, total = peak(logs, grid.nodes // WIDTH), broadcast(0.0)
        for batch in range(grid.nodes // WIDTH):
            logs[batch] = exp(logs[batch] - top)
            total += logs[batch]
        terms[group, 0] = top + math.log(lane_sum(total))
        clear(means, 2 * size + 1)
        for batch in range(grid.nodes // WIDTH * (terms.shape[1] > 1)):
            nodes, weight = positions(grid, batch)[0], logs[batch] / lane_sum(total)
            multiplier, by_variance = exp(nodes), weight * (gamma.slope - gamma.shape * gamma_exponent(nodes))
            means[size - 1] += by_variance
            means[2 * size - 1] += by_variance * multiplier
            means[2 * size] += weight * multiplier
            if lane_max(weight) < _NEGLIGIBLE:
                continue
            for member in range(members.first[group], members.first[group + 1]):
                _load(bundles, members, member, own)
                forward(chain, point, view(own.steps), members.length[member], nodes, work)
                backward(chain, view(own.steps), members.length[member], work)
                for a in range(size - 1):
                    score = members.weight[member] * weight * view(work.scores)[a]
                    means[a] += score
                    means[size + a] += score * multiplier
        for k in range(terms.shape[1] - 1):
            terms[group, 1 + k] = lane_sum(means[k])
    return failures
