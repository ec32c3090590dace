"""One year of simulated futures of a network: the choice of works, and then their outcomes and the year's wear."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .jit import helper, inlined, kernel
from .lanes import WIDTH
from .plan_knapsack import Offers, spend
from .plan_values import Prices, Rules, Tiles, row

Span = tuple[int, int]  # Of runs.


class Runs(NamedTuple):
    """Arrays by (run, asset)."""

    state: Array
    memory: Array
    part: Array  # The component that holds.
    choice: Array  # The option.
    ready: Array  # (run, asset, timer): the year from which a treatment may be repeated.
    key: Array  # (run,): of its random numbers.


class Timers(NamedTuple):
    """By option. They keep every wait, even where the memory of `Rules` keeps only the latest."""

    timer: Array  # -1 if it has none.
    wait: Array
    is_committed: Array


class Year(NamedTuple):
    number: int
    values: Array  # As `fill_values` gives them.
    allowance: Array  # (run, pot)
    hurdle: Array  # (pot,): what a unit of money is worth if it is not spent.
    nudge: Array  # (asset, option), or empty: breaks ties between like assets.
    priority: Array  # (option,), or empty: ranks the options in place of the values.


class Tally(NamedTuple):
    """Of a year, by run."""

    spend: Array  # (run, pot)
    amounts: Array  # (run, state), after the works.
    regret: Array  # (run,): the priced cost of the choices above the least; in year 0, their whole priced cost.


@inlined
def _uniforms(key: int, counter: int) -> tuple[float, float]:
    """SplitMix64, which needs no state."""
    z = np.uint64(key) + np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ z >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ z >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    z ^= z >> np.uint64(31)
    return np.int64(z >> np.uint64(32)) / 2.0**32, np.int64(z & np.uint64(0xFFFFFFFF)) / 2.0**32


@inlined
def _after(rules: Rules, values: Array, asset: int, part: int, state: int, option: int, memory: int) -> float:
    total, states = 0.0, len(rules.first) - 1
    for j in range(states):
        total += rules.effect[option, state, j] * values[asset // WIDTH, 1, part, memory * states + j, asset % WIDTH]
    return total


@inlined
def _worth(tiles: Tiles, rules: Rules, year: Year, asset: int, state: int, option: int, memory: int) -> float:
    """What follows an option, as far as the planner can know."""
    total, tile, lane, after = 0.0, asset // WIDTH, asset % WIDTH, rules.follow[memory, option]
    for part in range(tiles.start.shape[1]):
        if year.number:
            total += tiles.weights[tile, part, lane] * _after(rules, year.values, asset, part, state, option, after)
        else:
            for true in range(len(rules.first) - 1):
                chance = tiles.start[tile, part, true, lane]
                total += chance * _after(rules, year.values, asset, part, true, option, after)
    return total


@helper
def _offer(
    tiles: Tiles, rules: Rules, prices: Prices, timers: Timers, year: Year, runs: Runs, run: int, turn: int, out: Offers
) -> int:
    """List one pot's offers. In its first turn an asset counts on getting what later pots offer, at their prices."""
    pots, now, count, assets = prices.money.shape[1], year.number, 0, 0
    pot, late, is_ruled = turn % pots, row(rules.ceiling, now), len(year.priority) > 0
    for asset in range(runs.state.shape[1]):
        tile, lane, memory = asset // WIDTH, asset % WIDTH, runs.memory[run, asset]
        state = runs.state[run, asset] if now else int(tiles.seen[tile, lane])
        begin, end, amount = rules.first[state], rules.first[state + 1], tiles.amount[tile, lane]
        if not turn:
            runs.choice[run, asset] = begin
        if end - begin == 1 or runs.choice[run, asset] != begin:
            continue
        idle = 0.0 if is_ruled else _worth(tiles, rules, year, asset, state, begin, memory)
        if len(year.nudge):
            idle += year.nudge[asset, begin]
        first, otherwise = count, 0.0
        out.cost[count], count = 0.0, count + 1
        for option in range(begin + 1, end):
            own, cost, timer = rules.pot[option], rules.cost[option] * amount, timers.timer[option]
            if rules.barred[tiles.menu[tile, lane], late, option] or rules.follow[memory, option] < 0:
                continue
            if timers.is_committed[option]:
                runs.choice[run, asset], count = option, first + 1
                break
            if cost > rules.ceiling[late, own] or (timer >= 0 and runs.ready[run, asset, timer] > now):
                continue
            if is_ruled:
                gain = year.priority[option] * max(cost, 1e-200)
            else:
                gain = idle - _worth(tiles, rules, year, asset, state, option, memory)
                gain = amount * (gain - year.nudge[asset, option] if len(year.nudge) else gain)
                if own > turn:
                    otherwise = max(otherwise, gain - cost * prices.money[now, own])
                gain -= cost * year.hurdle[own]
            if own == pot and gain > 0:
                out.cost[count], out.gain[count], out.label[count], count = cost, gain, option, count + 1
        if count == first + 1:
            count = first
        else:
            out.first[assets], out.gain[first], out.label[first], assets = first, otherwise, asset, assets + 1
    out.first[assets] = count
    return assets


@kernel
def decide(
    tiles: Tiles, rules: Rules, prices: Prices, timers: Timers, year: Year, runs: Runs, span: Span, offers: Offers
) -> None:
    """Fill `runs.choice`, and take what it costs from the allowance. Several pots have two turns each."""
    pots = prices.money.shape[1]
    for run in range(span[0], span[1]):
        for turn in range(2 * pots if pots > 1 else 1):
            assets = _offer(tiles, rules, prices, timers, year, runs, run, turn, offers)
            spend(offers, assets, max(year.allowance[run, turn % pots], 0.0), not len(year.priority))
            for k in range(assets):
                offer = offers.taken[k]
                if offer > offers.first[k]:
                    runs.choice[run, offers.label[offers.first[k]]] = offers.label[offer]
                    year.allowance[run, turn % pots] -= offers.cost[offer]


@kernel
def fill_benefits(tiles: Tiles, rules: Rules, year: Year, runs: Runs, assets: Array, out: Array) -> None:
    """What the first run's choice for some assets saves, per unit of amount, against waiting a year."""
    for k, asset in enumerate(assets):
        state = runs.state[0, asset] if year.number else int(tiles.seen[asset // WIDTH, asset % WIDTH])
        out[k] = _worth(tiles, rules, year, asset, state, rules.first[state], runs.memory[0, asset])
        out[k] -= _worth(tiles, rules, year, asset, state, runs.choice[0, asset], runs.memory[0, asset])


@kernel
def begin_runs(tiles: Tiles, group: Array, runs: Runs) -> None:
    """Draw each asset's true state, and its component, which a group's assets share."""
    parts, states = tiles.start.shape[1:3]
    for run in range(len(runs.key)):
        for asset in range(len(group)):
            tile, lane, part, state = asset // WIDTH, asset % WIDTH, 0, 0
            left = _uniforms(runs.key[run], -1 - group[asset])[0]
            while part + 1 < parts and left >= tiles.weights[tile, part, lane]:
                left -= tiles.weights[tile, part, lane]
                part += 1
            left = _uniforms(runs.key[run], -1 - asset)[1] * tiles.weights[tile, part, lane]
            while state + 1 < states and left >= tiles.start[tile, part, state, lane]:
                left -= tiles.start[tile, part, state, lane]
                state += 1
            runs.part[run, asset], runs.state[run, asset] = part, state


@kernel
def advance(
    tiles: Tiles, rules: Rules, prices: Prices, timers: Timers, year: Year, runs: Runs, span: Span, tally: Tally
) -> None:
    """Carry out `runs.choice`, and wear for a year."""
    states, now, assets = len(rules.first) - 1, year.number, runs.state.shape[1]
    for run in range(span[0], span[1]):
        regret = 0.0
        for asset in range(assets):
            tile, lane, part = asset // WIDTH, asset % WIDTH, runs.part[run, asset]
            state, memory, option = runs.state[run, asset], runs.memory[run, asset], runs.choice[run, asset]
            amount, after, pot = tiles.amount[tile, lane], rules.follow[memory, option], rules.pot[option]
            if len(year.values):
                worth = rules.cost[option] * prices.money[now, pot]
                if now:
                    worth += _after(rules, year.values, asset, part, state, option, after)
                    worth -= year.values[tile, 0, part, memory * states + state, lane]
                else:
                    worth += _worth(tiles, rules, year, asset, state, option, memory)
                regret += amount * worth
            timer = timers.timer[option]
            if timer >= 0:
                runs.ready[run, asset, timer] = max(runs.ready[run, asset, timer], now + timers.wait[option])
            outcome, wear = _uniforms(runs.key[run], now * assets + asset)
            treated, total = 0, 0.0
            for j in range(states - 1):
                total += rules.effect[option, state, j]
                treated += outcome >= total
            tally.spend[run, pot] += amount * rules.cost[option]
            tally.amounts[run, treated] += amount
            entry, state = treated * states - treated * (treated - 1) // 2, treated
            matrix = rules.matrix[row(rules.matrix, now), after]
            while state + 1 < states and wear >= tiles.wear[tile, part, matrix, entry, lane]:
                wear -= tiles.wear[tile, part, matrix, entry, lane]
                entry, state = entry + 1, state + 1
            runs.state[run, asset], runs.memory[run, asset] = state, after
        tally.regret[run] = regret
