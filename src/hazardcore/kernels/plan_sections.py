"""Each section's cheapest years of renewal at given prices: a shortest path, with a section in each lane.

A stretch runs from year 0 or a renewal to the next renewal. Its expected cost is linear in the counts, and its patches
are chosen state by state, by backward induction. Values are in the money of year 0, per unit of amount.
"""

from typing import NamedTuple

from ..arrays import Array
from .jit import helper, kernel
from .lanes import WIDTH, LaneArray, Lanes, broadcast, lane_max, lane_sum, minimum, set_value, view, where
from .plan_values import BARRED, Prices, Rules, Tiles, expected, row, soften, treat, zero


class Cycles(NamedTuple):
    """Origin 0 is the section as it is, and origin r + 1 a renewal in year r."""

    is_whole: Array  # (option,)
    renewals: Array  # An option for each way of renewing.
    ends: Array  # The years in which a stretch may end: 1, 2, … to `stop`, and then any. The last needs no renewal.
    stop: int  # From this year on, a renewal starts the best cycle for ever.
    matrix: Array  # (origin, year); one row if age does not matter.
    wait: Array  # (tile, lane): the least years between renewals.
    terminal: Array  # (state,)
    worth: Array  # (year,): the discount.


class Paths(NamedTuple):
    charges: Array  # (year, option)
    policy: Array  # (year, option)
    fresh: Array  # (year,): the cost of a stretch from a renewal in that year.
    stretches: Array  # (origin, end): their costs, and then their chances.
    renewed: Array  # (end + 1,): the cost from a renewal on, by year.
    reached: Array  # (origin,)
    spare: Array  # (3, any)


def path_shapes(rules: Rules, cycles: Cycles) -> list[tuple[int, ...]]:
    by_year, ends = (len(cycles.worth), len(rules.cost)), len(cycles.ends) + 1
    return [by_year, by_year, by_year[:1], (cycles.stop + 2, ends), (ends,), (ends,), (3, ends + len(rules.cost))]


@helper
def _back(
    rules: Rules, prices: Prices, cycles: Cycles, wear: LaneArray, origin: int, end: int, low: int, work: Paths
) -> None:
    """From an end back to year `low`, leaving in `spare` its values before and after treatment."""
    states, values, ahead, worth = len(rules.first) - 1, view(work.spare[0]), view(work.spare[1]), view(work.spare[2])
    for i in range(states):
        values[i] = cycles.terminal[i] * cycles.worth[cycles.ends[end]] * (end == len(cycles.ends) - 1)
    for year in range(cycles.ends[end] - 1, low - 1, -1):
        entry = cycles.matrix[row(cycles.matrix, origin), year] * (states * (states + 1) // 2)
        for i in range(states):
            ahead[i] = prices.living[year, i] * cycles.worth[year]
            for j in range(i, states):
                ahead[i] += wear[entry] * values[j]
                entry += 1
        view(work.fresh)[year] = ahead[0]
        for state in range(states):
            first, last, least = rules.first[state], rules.first[state + 1], broadcast(4 * BARRED)
            for option in range(first, last):
                worth[option] = 8 * BARRED
                if not cycles.is_whole[option]:
                    worth[option] = view(work.charges[year])[option] + expected(rules, option, state, ahead)
                    least = minimum(least, worth[option])
            view(work.policy[year])[first] = 1.0
            if prices.softness > 0 and last - first > 1:
                least = soften(worth, first, last, least, prices.softness * cycles.worth[year], view(work.policy[year]))
            values[state] = least


@helper
def _least(values: LaneArray, begin: int, end: int, softness: float, chances: LaneArray) -> Lanes:
    least = broadcast(1e300)
    for k in range(begin, end):
        least = minimum(least, values[k])
    return soften(values, begin, end, least, softness, chances) if softness > 0 else least


@helper
def _renewal(cycles: Cycles, year: int, softness: float, work: Paths) -> Lanes:
    """Its price, leaving the chance of each way in `spare[1]`."""
    ways = view(work.spare[0])
    ways[0] = BARRED
    for k in range(len(cycles.renewals)):
        ways[k + 1] = view(work.charges[year])[cycles.renewals[k]]
    return _least(ways, 0, len(cycles.renewals) + 1, softness * cycles.worth[year], view(work.spare[1]))


@helper
def _shortest(tiles: Tiles, rules: Rules, prices: Prices, cycles: Cycles, tile: int, work: Paths) -> Lanes:
    stop, ends, ages, renewed = cycles.stop, len(cycles.ends), len(cycles.matrix) > 1, view(work.renewed)
    for year in range(len(cycles.worth) - 1):
        charges, late = view(work.charges[year]), row(rules.ceiling, year)
        for option in range(len(rules.cost)):
            for lane in range(WIDTH):
                set_value(charges, option * WIDTH + lane, rules.barred[tiles.menu[tile, lane], late, option])
            cost, pot = rules.cost[option], rules.pot[option]
            is_beyond = cost * cycles.is_whole[option] * view(tiles.amount)[tile] > rules.ceiling[late, pot]
            charges[option] += where(is_beyond, BARRED, cost * prices.money[year, pot] * cycles.worth[year])
    zero(view(work.stretches), (stop + 2) * (ends + 1))
    for end in range(ends):
        top = min(cycles.ends[end], stop + 1) + 1
        for part in range(tiles.start.shape[1]):
            for origin in range(top):
                if ages or not origin:
                    _back(rules, prices, cycles, view(tiles.wear[tile, part]), origin, end, max(origin - 1, 0), work)
                own = view(work.stretches[origin])
                if origin:
                    own[end] += view(tiles.weights[tile])[part] * view(work.fresh)[origin - 1]
                for state in range(0 if origin else len(cycles.terminal)):
                    own[end] += view(tiles.start[tile, part])[state] * view(work.spare[0])[state]
    price, for_ever = _renewal(cycles, min(stop, len(cycles.worth) - 2), 0.0, work), broadcast(BARRED)
    for end in range(stop, ends):
        length = cycles.ends[end] - stop
        cycle = (price + view(work.stretches[stop + 1])[end]) / (1 - cycles.worth[length])
        for_ever = minimum(for_ever, where(view(cycles.wait)[tile] > length, BARRED, cycle))
    for end in range(stop - 1, ends):
        renewed[end + 1] = for_ever * (cycles.worth[cycles.ends[end] - stop] * (end < ends - 1))
    value = broadcast(0.0)
    for origin in range(stop, -1, -1):
        own, first, totals = view(work.stretches[origin]), max(origin - 1, 0), view(work.spare[2])
        for end in range(first, ends):
            years = cycles.ends[end] - first if origin and end < ends - 1 else 1000
            totals[end + 1] = where(view(cycles.wait)[tile] > years, BARRED, own[end] + renewed[end + 1])
        totals[0] = renewed[0]  # A renewal in year 0.
        value = _least(totals, first + (origin > 0), ends + 1, prices.softness * cycles.worth[first], own)
        if origin:
            renewed[first] = value + _renewal(cycles, first, prices.softness, work)
    return value


@helper
def _flow(tiles: Tiles, rules: Rules, prices: Prices, cycles: Cycles, tile: int, work: Paths, usage: LaneArray) -> None:
    """`_shortest` has left the chance of going from each origin to each end in `stretches[origin, end + 1]`."""
    stop, states, pots, ages = cycles.stop, len(cycles.terminal), prices.money.shape[1], len(cycles.matrix) > 1
    reached, mass, treated = view(work.reached), view(work.spare[0]), view(work.spare[1])
    reached[0] = view(tiles.amount)[tile]
    for year in range(stop):
        reached[year + 1] = 0.0
        for origin in range(year + 1):
            reached[year + 1] += reached[origin] * view(work.stretches[origin])[year]
        _renewal(cycles, year, prices.softness, work)
        for k, option in enumerate(cycles.renewals):
            paid = reached[year + 1] * view(work.spare[1])[k + 1] * (rules.cost[option] * cycles.worth[year])
            usage[prices.slot[year] + rules.pot[option]] += paid
    for end in range(len(cycles.ends)):
        last = min(cycles.ends[end], stop)
        for life in range(last + 1 if ages else 1):
            low, high, total = life, life + 1 if ages else last + 1, broadcast(0.0)
            for origin in range(low, high):
                total += reached[origin] * view(work.stretches[origin])[end + 1]
            for part in range(tiles.start.shape[1] if lane_max(total) > 0 else 0):
                wear, entering = view(tiles.wear[tile, part]), reached[0] * view(work.stretches[0])[end + 1]
                _back(rules, prices, cycles, wear, life, end, max(life - 1, 0), work)
                for state in range(states):
                    mass[state] = entering * view(tiles.start[tile, part])[state] * (1.0 - min(life, 1))
                for year in range(max(life - 1, 0), last):
                    slot, worth = prices.slot[year], cycles.worth[year]
                    zero(treated, states)
                    if low <= year + 1 < high:
                        new = reached[year + 1] * view(work.stretches[year + 1])[end + 1]
                        treated[0] = new * view(tiles.weights[tile])[part]
                    for state in range(states):
                        for option in range(rules.first[state], rules.first[state + 1]):
                            moved = mass[state] * view(work.policy[year])[option]
                            usage[slot + rules.pot[option]] += moved * (rules.cost[option] * worth)
                            treat(rules, option, state, moved, treated)
                    zero(mass, states)
                    entry = cycles.matrix[life, year] * (states * (states + 1) // 2)
                    for i in range(states):
                        for target in range(len(prices.counted)):
                            usage[slot + pots + target] += treated[i] * (prices.counted[target, i] * worth)
                        for j in range(i, states):
                            mass[j] += treated[i] * wear[entry]
                            entry += 1


@kernel
def add_paths(
    tiles: Tiles, rules: Rules, prices: Prices, cycles: Cycles, some: Array, work: Paths, out: Array
) -> float:
    """The least priced cost of some tiles. With any softness, its slopes in the prices are added to `out`."""
    value = 0.0
    for tile in some:
        value += lane_sum(view(tiles.amount)[tile] * _shortest(tiles, rules, prices, cycles, tile, work))
        if prices.softness > 0:
            _flow(tiles, rules, prices, cycles, tile, work, view(out))
    return value


class Query(NamedTuple):
    """Several conditions that each section could be in, after a year's works."""

    year: int
    shares: Array  # (tile, condition, component, state, lane)
    origin: Array  # (tile, condition, lane)
    out: Array  # (tile, condition, lane): the least priced cost from then on.


@kernel
def fill_onward(
    tiles: Tiles, rules: Rules, prices: Prices, cycles: Cycles, some: Array, work: Paths, ask: Query
) -> None:
    count, ages, totals = ask.out.shape[1], len(cycles.matrix) > 1, view(work.policy[len(cycles.worth) - 1])
    for tile in some:
        _shortest(tiles, rules, prices, cycles, tile, work)
        out, origins = view(ask.out[tile]), view(ask.origin[tile])
        for k in range(count):
            out[k] = 8 * BARRED
        for end in range(ask.year, len(cycles.ends)):
            for life in range(ask.year + 2 if ages else 1):
                zero(totals, count)
                for part in range(tiles.start.shape[1]):
                    _back(rules, prices, cycles, view(tiles.wear[tile, part]), life, end, ask.year, work)
                    for k in range(count):
                        for state in range(len(cycles.terminal)):
                            totals[k] += view(ask.shares[tile, k, part])[state] * view(work.spare[1])[state]
                for k in range(count):
                    years = where(origins[k] > 0, cycles.ends[end] + 1 - origins[k], 1000.0)
                    total = totals[k] + view(work.renewed)[end + 1]
                    if end < len(cycles.ends) - 1:
                        total = where(view(cycles.wait)[tile] > years, 4 * BARRED, total)
                    if ages:
                        total = where((origins[k] - life) * (origins[k] - life) > 0.5, 8 * BARRED, total)
                    out[k] = minimum(out[k], total)
