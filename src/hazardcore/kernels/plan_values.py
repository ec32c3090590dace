"""Each asset's backward induction at given prices, an asset in each lane.

An asset's condition is its state, and a memory of what was done to it. Values are per unit of amount, in the money
of their own year. The least of several values is softened to -softness · log Σ exp(-value / softness), which makes
the total smooth in the prices and never more than the true least.
"""

from typing import NamedTuple

from ..arrays import Array
from .jit import helper, inlined, kernel
from .lanes import (
    WIDTH,
    LaneArray,
    Lanes,
    broadcast,
    exp,
    lane_max,
    lane_sum,
    log,
    maximum,
    minimum,
    set_value,
    view,
    where,
)

BARRED = 1e200
_UNLIKELY = 30.0  # Softnesses above the least, from which an option has no chance.
_MOST_SWEEPS, _SETTLED = 5000, 1e-9


class Tiles(NamedTuple):
    """Assets. A component is one value of the multiplier on an asset's rates."""

    wear: Array  # (tile, component, matrix, entry, lane): the upper triangle, row by row.
    weights: Array  # (tile, component, lane)
    start: Array  # (tile, component, state, lane): joint chances in year 0.
    amount: Array  # (tile, lane)
    seen: Array  # (tile, lane): the likeliest state in year 0.
    menu: Array  # (tile, lane): a row of `Rules.barred`.
    last: Array  # (tile, component, memory × state, lane): the values after the last year.


class Rules(NamedTuple):
    """An option is a treatment in one state. The last row of a table by year holds for all later years."""

    first: Array  # (state + 1,): each state's options begin here, with doing nothing.
    cost: Array  # (option,)
    pot: Array
    effect: Array  # (option, true state, new state)
    follow: Array  # (memory, option): next year's memory, or -1 if the option must wait.
    reach: Array  # (year,): the memories that can occur are those below this.
    matrix: Array  # (year, next year's memory): which matrix the asset wears by.
    barred: Array  # (menu, year, option): 0 or BARRED.
    ceiling: Array  # (year, pot): the dearest project that could be paid for.


class Prices(NamedTuple):
    """Prices are numbered by year and then by limit: pots first, then targets. Late years may share theirs."""

    money: Array  # (year, pot): 1 + its price.
    living: Array  # (year, state): a year's cost, with the prices of targets.
    counted: Array  # (target, state): 1 where it counts against the target.
    slot: Array  # (year,): the number of its first price.
    factor: float  # Of discount.
    softness: float


class Work(NamedTuple):
    values: Array  # (2, memory × state)
    ahead: Array  # (component, memory × state): the value of each state after treatment.
    charges: Array  # (option,)
    worth: Array  # (option,)
    policy: Array  # (component, year, memory, option): the chance of each option.
    mass: Array  # (component, year + 1, memory × state)
    slopes: Array  # (2, memory × state, price)
    opening: Array  # (option + 2, price): slopes of year 0's options, and two spare rows.


class Sums(NamedTuple):
    value: Array  # (1,)
    usage: Array  # (price,): discounted spending, and amounts that count against targets.
    curvature: Array  # (price, price): the upper triangle of minus the Hessian. Empty if not wanted.


@helper
def row(table: Array, year: int) -> int:
    return min(year, len(table) - 1)


@helper
def zero(span: LaneArray, count: int) -> None:
    for k in range(count):
        span[k] = 0.0


@inlined
def _charge(tiles: Tiles, rules: Rules, prices: Prices, tile: int, year: int, charges: LaneArray) -> None:
    amount, late = view(tiles.amount)[tile], row(rules.ceiling, year)
    for option in range(len(rules.cost)):
        if len(rules.barred) == 1:
            charges[option] = rules.barred[0, late, option]
        else:
            for lane in range(WIDTH):
                set_value(charges, option * WIDTH + lane, rules.barred[tiles.menu[tile, lane], late, option])
        cost, pot = rules.cost[option], rules.pot[option]
        charges[option] += where(cost * amount > rules.ceiling[late, pot], BARRED, cost * prices.money[year, pot])


@inlined
def _look_ahead(rules: Rules, prices: Prices, year: int, wear: LaneArray, later: LaneArray, ahead: LaneArray) -> None:
    states = len(rules.first) - 1
    for memory in range(rules.reach[row(rules.reach, year + 1)]):
        entry = rules.matrix[row(rules.matrix, year), memory] * (states * (states + 1) // 2)
        for i in range(states):
            total = broadcast(0.0)
            for j in range(i, states):
                total += wear[entry] * later[memory * states + j]
                entry += 1
            ahead[memory * states + i] = prices.living[year, i] + prices.factor * total


@inlined
def expected(rules: Rules, option: int, state: int, ahead: LaneArray) -> Lanes:
    total = broadcast(0.0)
    for j in range(len(rules.first) - 1):
        if rules.effect[option, state, j] > 0:
            total += rules.effect[option, state, j] * ahead[j]
    return total


@inlined
def soften(worth: LaneArray, begin: int, end: int, least: Lanes, softness: float, chances: LaneArray) -> Lanes:
    total = broadcast(0.0)
    for option in range(begin, end):
        excess = (worth[option] - least) * (1 / softness)
        chances[option] = where(excess < _UNLIKELY, exp(-minimum(excess, _UNLIKELY)), 0.0)
        total += chances[option]
    share = 1 / total
    for option in range(begin, end):
        chances[option] *= share
    return least - softness * log(total)


@inlined
def _choose(rules: Rules, year: int, softness: float, work: Work, ahead: LaneArray, policy: LaneArray) -> None:
    states, values, charges, worth = len(rules.first) - 1, view(work.values), view(work.charges), view(work.worth)
    for memory in range(rules.reach[row(rules.reach, year)]):
        for state in range(states):
            begin, end, least = rules.first[state], rules.first[state + 1], broadcast(4 * BARRED)
            for option in range(begin, end):
                worth[option] = 4 * BARRED
                after = rules.follow[memory, option]
                if after >= 0:
                    worth[option] = charges[option] + expected(rules, option, state, ahead[after * states :])
                    least = minimum(least, worth[option])
            if softness > 0:
                least = soften(worth, begin, end, least, softness, policy[memory * len(rules.cost) :])
            values[memory * states + state] = least


@helper
def _induct(tiles: Tiles, rules: Rules, prices: Prices, tile: int, part: int, year: int, work: Work) -> None:
    """Back to `year`, leaving its values, those ahead, and the policy of each year if there is room for it."""
    values, ahead, last = view(work.values), view(work.ahead[part]), view(tiles.last[tile, part])
    for k in range(tiles.last.shape[2]):
        values[k] = last[k]
    for now in range(len(prices.slot) - 1, year - 1, -1):
        _look_ahead(rules, prices, now, view(tiles.wear[tile, part]), values, ahead)
        _charge(tiles, rules, prices, tile, now, view(work.charges))
        _choose(rules, now, prices.softness, work, ahead, view(work.policy[part, row(work.policy[part], now)]))


@helper
def _open(tiles: Tiles, rules: Rules, prices: Prices, tile: int, work: Work) -> Lanes:
    """Year 0's choice is made before the true state is known, among the options of the likeliest."""
    states, worth, least = len(rules.first) - 1, view(work.worth), broadcast(4 * BARRED)
    for seen in range(states):
        is_other = (view(tiles.seen)[tile] - seen) * (view(tiles.seen)[tile] - seen) > 0.5
        for option in range(rules.first[seen], rules.first[seen + 1]):
            total = view(work.charges)[option] + where(is_other, BARRED, 0.0)
            for part in range(len(work.ahead)):
                start, ahead = view(tiles.start[tile, part]), view(work.ahead[part])
                for state in range(states):
                    total += start[state] * expected(rules, option, state, ahead[rules.follow[0, option] * states :])
            worth[option], least = total, minimum(least, total)
    if prices.softness > 0:
        return soften(worth, 0, len(rules.cost), least, prices.softness, view(work.policy[0, 0]))
    return least


@inlined
def treat(rules: Rules, option: int, state: int, mass: Lanes, treated: LaneArray) -> None:
    for j in range(len(rules.first) - 1):
        if rules.effect[option, state, j] > 0:
            treated[j] += rules.effect[option, state, j] * mass


@helper
def _flow(tiles: Tiles, rules: Rules, prices: Prices, tile: int, part: int, work: Work, usage: LaneArray) -> None:
    """Carry the discounted amounts forward under the policy, and add up what they use."""
    states, options, pots = len(rules.first) - 1, len(rules.cost), prices.money.shape[1]
    treated, wear, amount = view(work.values), view(tiles.wear[tile, part]), view(tiles.amount)[tile]
    for year in range(len(prices.slot)):
        mass, later, slot = view(work.mass[part, year]), view(work.mass[part, year + 1]), prices.slot[year]
        policy, memories = view(work.policy[part if year else 0, year]), rules.reach[row(rules.reach, year + 1)]
        zero(treated, memories * states)
        zero(later, memories * states)
        for memory in range(rules.reach[row(rules.reach, year)]):
            for state in range(states):
                here = mass[memory * states + state] if year else amount * view(tiles.start[tile, part])[state]
                for option in range(rules.first[state] if year else 0, rules.first[state + 1] if year else options):
                    after = rules.follow[memory, option]
                    if after >= 0:
                        moved = here * policy[memory * options + option]
                        usage[slot + rules.pot[option]] += rules.cost[option] * moved
                        treat(rules, option, state, moved, treated[after * states :])
        for memory in range(memories):
            entry = rules.matrix[row(rules.matrix, year), memory] * (states * (states + 1) // 2)
            for i in range(states):
                for target in range(len(prices.counted)):
                    usage[slot + pots + target] += prices.counted[target, i] * treated[memory * states + i]
                moved = prices.factor * treated[memory * states + i]
                for j in range(i, states):
                    later[memory * states + j] += moved * wear[entry]
                    entry += 1


@inlined
def _add(out: LaneArray, weight: Lanes, vector: LaneArray, begin: int, end: int) -> None:
    for k in range(begin, end):
        out[k] += weight * vector[k]


@inlined
def _mix(chance: Lanes, before: Lanes, mass: Lanes, own: LaneArray, mean: LaneArray, low: int, sums: Sums) -> None:
    """Welford's update of the options' mean slopes by one more, adding to their covariance."""
    size, share = len(sums.usage), chance / maximum(before + chance, 1e-300)
    for k in range(low, size):
        own[k] -= mean[k]
        mean[k] += share * own[k]
    if lane_max(share * before) > 1e-7:
        for k in range(low, size):
            _add(view(sums.curvature)[k * size :], mass * share * before * own[k], own, k, size)


@helper
def _bend(tiles: Tiles, rules: Rules, prices: Prices, tile: int, part: int, work: Work, sums: Sums) -> None:
    """The curvature is the covariance, over each choice, of the slopes of its options' values in the prices."""
    states, options, size, pots = len(rules.first) - 1, len(rules.cost), len(sums.usage), prices.money.shape[1]
    slopes, ahead, wear = view(work.slopes[0]), view(work.slopes[1]), view(tiles.wear[tile, part])
    own = view(work.opening[options])
    zero(slopes, work.slopes.shape[1] * size)
    for year in range(len(prices.slot) - 1, -1, -1):
        low, worth = prices.slot[year], prices.factor**year
        for memory in range(rules.reach[row(rules.reach, year + 1)]):
            entry = rules.matrix[row(rules.matrix, year), memory] * (states * (states + 1) // 2)
            for i in range(states):
                out = ahead[(memory * states + i) * size :]
                zero(out[low:], size - low)
                for target in range(len(prices.counted)):
                    out[low + pots + target] = worth * prices.counted[target, i]
                for j in range(i, states):
                    _add(out, wear[entry], slopes[(memory * states + j) * size :], low, size)
                    entry += 1
        if not year:
            break
        policy = view(work.policy[part, year])
        for memory in range(rules.reach[row(rules.reach, year)]):
            for state in range(states):
                mean, before = slopes[(memory * states + state) * size :], broadcast(0.0)
                mass = view(work.mass[part, year])[memory * states + state] * (1 / (worth * worth * prices.softness))
                zero(mean[low:], size - low)
                for option in range(rules.first[state], rules.first[state + 1]):
                    chance = policy[memory * options + option]
                    if lane_max(chance) > 0:
                        zero(own[low:], size - low)
                        own[low + rules.pot[option]] = worth * rules.cost[option]
                        for j in range(states):
                            if rules.effect[option, state, j] > 0:
                                to = ahead[(rules.follow[memory, option] * states + j) * size :]
                                _add(own, broadcast(rules.effect[option, state, j]), to, low, size)
                        _mix(chance, before, mass, own, mean, low, sums)
                        before += chance
    for option in range(options):
        for j in range(states):
            chance = broadcast(0.0)
            for state in range(states):
                chance += view(tiles.start[tile, part])[state] * rules.effect[option, state, j]
            if lane_max(chance * view(work.policy[0, 0])[option]) > 0:
                _add(
                    view(work.opening[option]), chance, ahead[(rules.follow[0, option] * states + j) * size :], 0, size
                )


@kernel
def add_priced(tiles: Tiles, rules: Rules, prices: Prices, begin: int, end: int, work: Work, sums: Sums) -> None:
    """Add these tiles' least priced cost; with any softness also its slopes, and its curvature if there is room."""
    options, size = len(rules.cost), len(sums.usage)
    for tile in range(begin, end):
        for part in range(len(work.ahead)):
            _induct(tiles, rules, prices, tile, part, 0, work)
        amount = view(tiles.amount)[tile]
        sums.value[0] += lane_sum(amount * _open(tiles, rules, prices, tile, work))
        if prices.softness == 0:
            continue
        zero(view(work.opening), (options + 2) * size)
        for part in range(len(work.ahead)):
            _flow(tiles, rules, prices, tile, part, work, view(sums.usage))
            if len(sums.curvature):
                _bend(tiles, rules, prices, tile, part, work, sums)
        before = broadcast(0.0)
        for option in range(options if len(sums.curvature) else 0):
            own, chance = view(work.opening[option]), view(work.policy[0, 0])[option]
            own[rules.pot[option]] += rules.cost[option]
            _mix(chance, before, amount / prices.softness, own, view(work.opening[options + 1]), 0, sums)
            before += chance


@kernel
def fill_values(tiles: Tiles, rules: Rules, prices: Prices, year: int, begin: int, work: Work, out: Array) -> None:
    """Fill `out` (tile, 2, component, memory × state, lane) with a year's values before and after treatment."""
    for tile in range(len(out)):
        for part in range(len(work.ahead)):
            _induct(tiles, rules, prices, begin + tile, part, year, work)
            for k in range(out.shape[3]):
                view(out[tile, 0, part])[k] = view(work.values)[k]
                view(out[tile, 1, part])[k] = view(work.ahead[part])[k]


@kernel
def fill_steady(tiles: Tiles, rules: Rules, prices: Prices, begin: int, end: int, work: Work) -> None:
    """Set `tiles.last` to the values of going on for ever as in the last year, from below (MacQueen's bound)."""
    year, size, values, ahead = len(prices.slot) - 1, tiles.last.shape[2], view(work.values), view(work.ahead)
    for tile in range(begin, end):
        _charge(tiles, rules, prices, tile, year, view(work.charges))
        for part in range(len(work.ahead)):
            last, low = view(tiles.last[tile, part]), broadcast(0.0)
            zero(last, size)
            for _ in range(_MOST_SWEEPS):
                _look_ahead(rules, prices, year, view(tiles.wear[tile, part]), last, ahead)
                _choose(rules, year, 0.0, work, ahead, view(work.policy))
                low, high, most = broadcast(BARRED), broadcast(-BARRED), broadcast(1e-300)
                for k in range(size):
                    low, high = minimum(low, values[k] - last[k]), maximum(high, values[k] - last[k])
                    last[k], most = values[k], maximum(most, values[k])
                if lane_max((high - low) / most) < _SETTLED:
                    break
            for k in range(size):
                last[k] += low * (prices.factor / (1 - prices.factor))
