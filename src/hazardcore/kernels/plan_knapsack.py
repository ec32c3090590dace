"""Spends one year's money: at most one offer an asset, for the greatest total gain.

Offers are ranked by gain per unit cost and taken while they fit, passing over those that do not. Then the choices
nearest the margin are exchanged in every combination that could gain (Pisinger's core, by Pareto fronts).
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .jit import helper, kernel

_CORE, _FRONT, _MOST_ALIKE = 48, 256, 6
_GOOD_ENOUGH = 2e-4  # Of the money's worth at the margin.


class Offers(NamedTuple):
    """Asset k has the offers `first[k]:first[k + 1]`. The first costs nothing, and is what it gets otherwise."""

    first: Array
    cost: Array
    gain: Array
    label: Array  # Of each offer, for the caller's own use.
    taken: Array  # (asset,): the result.
    live: Array  # Room for the work, as are the rest.
    base: Array
    steps: Array  # (offer, 4): gain per unit cost, cost, asset and offer.
    core: Array  # (_CORE, 4): loss, cost, asset and offer.
    fronts: Array  # (2, _FRONT, 3): cost, loss and the set of exchanges as bits.


def room_for_offers(assets: int, offers: int) -> Offers:
    first, taken, live, base = np.zeros((4, assets + 1), np.int64)
    work = np.empty((offers, 4)), np.empty((_CORE, 4)), np.empty((2, _FRONT, 3))
    return Offers(first, np.empty(offers), np.empty(offers), np.empty(offers, np.int64), taken, live, base, *work)


@helper
def _put(table: Array, k: int, a: float, b: float, c: float, d: float) -> None:
    table[k, 0], table[k, 1], table[k, 2], table[k, 3] = a, b, c, d


@helper
def _list_steps(offers: Offers, assets: int, left: float) -> tuple[int, int]:
    """The steps along each live asset's convex hull that fit. Returns their count, and that of assets with any."""
    count = kept = 0
    for k in range(assets):
        asset, before, ceiling = offers.live[k], count, np.inf
        here = offers.taken[asset]
        most = offers.cost[here] + left
        while True:
            best, ratio = -1, 0.0
            for offer in range(offers.first[asset] + 1, offers.first[asset + 1]):
                gain, cost = offers.gain[offer] - offers.gain[here], offers.cost[offer] - offers.cost[here]
                if gain > 0 and offers.cost[offer] <= most and gain > ratio * cost:
                    best, ratio = offer, min(gain / max(cost, 1e-300), 1e300)
            if best < 0:
                break
            ratio = min(ratio, ceiling)  # So that an asset's steps are taken in their order.
            _put(offers.steps, count, ratio, offers.cost[best] - offers.cost[here], asset, best)
            count, here, ceiling = count + 1, best, ratio * (1 - 1e-12)
        if count > before:
            offers.live[kept], kept = asset, kept + 1
    return count, kept


@helper
def _take_best(offers: Offers, count: int, left: float) -> tuple[float, float]:
    """Take steps in rank up to the first that does not fit, by quickselect. Returns the money left and its ratio."""
    steps, low, high, margin = offers.steps, 0, count, 0.0
    while low < high:
        a, b, c = steps[low, 0], steps[(low + high) // 2, 0], steps[high - 1, 0]
        pivot, i, j = max(min(a, b), min(max(a, b), c)), low - 1, high
        while high - low > 1:
            i, j = i + 1, j - 1
            while steps[i, 0] > pivot:
                i += 1
            while steps[j, 0] < pivot:
                j -= 1
            if i >= j:
                break
            for k in range(4):
                steps[i, k], steps[j, k] = steps[j, k], steps[i, k]
        middle, cost = max(min(j + 1, high - 1), low + 1), 0.0
        for k in range(low, middle):
            cost += steps[k, 1]
        if cost <= left:
            for k in range(low, middle):
                asset, offer = int(steps[k, 2]), int(steps[k, 3])
                if offers.gain[offer] > offers.gain[offers.taken[asset]]:
                    offers.taken[asset] = offer
            left, low = left - cost, middle
        elif middle - low == 1:
            margin, high = steps[low, 0], low
        else:
            high = middle
    return left, margin


@helper
def _find_core(offers: Offers, assets: int, margin: float, gap: float) -> int:
    """The exchanges that lose least at the margin's price, in order."""
    core, count = offers.core, 0
    for asset in range(assets):
        base = offers.base[asset]
        for offer in range(offers.first[asset], offers.first[asset + 1]):
            cost = offers.cost[offer] - offers.cost[base]
            loss = max(margin * cost - (offers.gain[offer] - offers.gain[base]), 0.0)
            if offer == base or loss >= (gap if count < _CORE else core[_CORE - 1, 0]):
                continue
            alike = 0
            for k in range(count):
                alike += core[k, 1] == cost and core[k, 0] <= loss
            if alike < _MOST_ALIKE:
                k, count = min(count, _CORE - 1), min(count + 1, _CORE)
                while k and core[k - 1, 0] > loss:
                    _put(core, k, core[k - 1, 0], core[k - 1, 1], core[k - 1, 2], core[k - 1, 3])
                    k -= 1
                _put(core, k, loss, cost, asset, offer)
    return count


@helper
def _exchange(offers: Offers, count: int, slack: float, margin: float, gap: float, enough: float) -> int:
    """The set of exchanges whose losses and unspent money come to least, if that is below `gap`; otherwise -1."""
    core, size, best = offers.core, 1, -1
    offers.fronts[0, 0, 0] = offers.fronts[0, 0, 1] = offers.fronts[0, 0, 2] = 0.0
    for item in range(count):
        if core[item, 0] >= gap or gap <= enough:
            break
        old, new, rivals = offers.fronts[item % 2], offers.fronts[1 - item % 2], 0
        for other in range(item):
            rivals |= int(core[other, 2] == core[item, 2]) << other
        i, j, kept, record = 0, 0, 0, -np.inf
        grain = 0.0 if size < _FRONT // 2 else margin * (old[size - 1, 0] - old[0, 0] + abs(core[item, 1])) / _FRONT
        while i < size or j < size:
            if j == size or (i < size and old[i, 0] <= old[j, 0] + core[item, 1]):
                cost, loss, chosen, i = old[i, 0], old[i, 1], int(old[i, 2]), i + 1
            else:
                cost, loss, chosen, j = old[j, 0] + core[item, 1], old[j, 1] + core[item, 0], int(old[j, 2]), j + 1
                if chosen & rivals:
                    continue
                chosen |= 1 << item
            if cost <= slack and loss + margin * (slack - cost) < gap:
                gap, best = loss + margin * (slack - cost), chosen
            if loss < gap and margin * cost - loss > record + grain and kept < _FRONT:
                new[kept, 0], new[kept, 1], new[kept, 2] = cost, loss, chosen
                kept, record = kept + 1, margin * cost - loss
        size = kept
        if not size:
            break
    return best


@helper
def _fill(offers: Offers, assets: int, left: float) -> float:
    for asset in range(assets):
        offers.live[asset] = asset
    while assets:
        count, assets = _list_steps(offers, assets, left)
        left = _take_best(offers, count, left)[0]
    return left


@kernel
def spend(offers: Offers, assets: int, money: float, is_thorough: bool) -> float:
    """Fill `offers.taken`. Returns the gain per unit cost of the first offer passed over, or 0."""
    for asset in range(assets):
        offers.live[asset], offers.taken[asset] = asset, offers.first[asset]
    slack, margin = _take_best(offers, _list_steps(offers, assets, money)[0], money)
    if margin == 0:
        return margin
    for asset in range(assets):
        offers.base[asset] = offers.taken[asset]
    _fill(offers, assets, slack)
    gap, enough = margin * slack, _GOOD_ENOUGH * margin * money
    for asset in range(assets):
        gap -= offers.gain[offers.taken[asset]] - offers.gain[offers.base[asset]]
    if is_thorough and gap > enough:
        count = _find_core(offers, assets, margin, gap)
        chosen = _exchange(offers, count, slack, margin, gap * (1 - 1e-9), enough)
        if chosen >= 0:
            for asset in range(assets):
                offers.taken[asset] = offers.base[asset]
            for item in range(count):
                if chosen >> item & 1:
                    offers.taken[int(offers.core[item, 2])] = int(offers.core[item, 3])
                    slack -= offers.core[item, 1]
            _fill(offers, assets, max(slack, 0.0))
    return margin
