"""Treatments and commitments as the tables that the kernels read."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..kernels.plan_runs import Timers
from ..kernels.plan_values import BARRED, Rules
from .plan_assets import Assets, Calendar
from .plan_terms import Projects
from .treatments import Treatments

_MOST_MEMORIES = 96  # Past which only the latest wait is remembered.


class Choices(NamedTuple):
    """The options of `rules`: in each state doing nothing, each treatment, and each kind of commitment."""

    rules: Rules
    timers: Timers
    menu: Array  # (asset,)
    source: Array  # (option,): in the treatments, or -1 for doing nothing.
    state: Array
    follow: Array  # As in the rules, but whatever the waits.


def effects(treatments: Treatments, option: int) -> Array:
    """(true state, new state) of a treatment that is carried out whatever the state turns out to be.

    In a state that it does not list, it does as in the next worse one that it does, but no harm; past those, nothing.
    """
    own = treatments.offered(treatments.asset_class[option]) & (treatments.treatment == treatments.treatment[option])
    effect = np.eye(treatments.outcome.shape[1])
    for other in sorted(np.flatnonzero(own), key=lambda other: -treatments.state[other]):
        outcome, listed = treatments.outcome[other], treatments.state[other]
        for state in range(listed):
            effect[state] = np.concatenate([outcome[:state], [outcome[state:].sum()], 0 * outcome[state + 1 :]])
        effect[listed] = outcome
    return effect


def _memories(timers: Timers, renews: Array, calendar: Calendar, is_exact: bool) -> tuple[Array, ...] | None:
    """Each memory's age and first year, and by option its successor and whether it waits. None if there are too many.

    A memory is the years since a renewal, or -1, and the years that each treatment must still wait.
    """
    kinds = list(zip(timers.timer.tolist(), timers.wait.tolist(), renews.tolist(), strict=True))
    memories = [(-1, (0,) * (timers.timer.max() + 1))]
    number, first, follow, waits = {memories[0]: 0}, [0], [], []
    for k, (age, left) in enumerate(memories):
        after, older = {}, tuple(max(years - 1, 0) for years in left)
        for timer, wait, is_new in dict.fromkeys(kinds):
            others = older if is_exact or timer < 0 else (0,) * len(left)
            own = tuple(max(wait - 1, older[j]) if j == timer else years for j, years in enumerate(others))
            memory = 0 if is_new and calendar.ages else min(age + (age >= 0), calendar.years), own
            if memory not in number:
                number[memory] = len(memories)
                memories.append(memory)
                first.append(first[k] + 1)
            after[timer, wait, is_new] = number[memory]
        follow.append([after[kind] for kind in kinds])
        waits.append([timer >= 0 and left[timer] > 0 for timer, *_ in kinds])
        if is_exact and len(left) > 1 and len(memories) > _MOST_MEMORIES:
            return None
    return np.array([age for age, _ in memories]), np.array(first), np.array(follow), np.array(waits)


def _menus(
    assets: Assets, treatments: Treatments, committed: Projects, source: Array, is_committed: Array
) -> tuple[Array, Array]:
    """Each asset's menu, and whether each menu bars each option (menu, year + 1, option)."""
    classes, menu = np.unique(assets.asset_class, return_inverse=True)
    is_open = [np.append(treatments.offered(kind), True)[source] & ~is_committed for kind in classes]
    menus = [np.tile(~options, (assets.years + 1, 1)) for options in is_open]
    name, wait = np.append(treatments.treatment, -1)[source], np.append(treatments.repeat_after, 1)[source]
    later: dict[tuple[int, int, int], int] = {}
    for asset, year, option in zip(*committed[:3], strict=True):
        if (key := (menu[asset], year, option)) not in later:
            later[key], barred = len(menus), menus[menu[asset]].copy()
            too_near = np.arange(year)[:, None] + wait > year
            barred[:year] |= too_near & (name == treatments.treatment[option]) & ~is_committed
            barred[year] = ~(is_committed & (source == option))
            menus.append(barred)
        menu[asset] = later[key]
    return menu, np.array(menus)


def choices_of(assets: Assets, treatments: Treatments, committed: Projects) -> Choices:
    states, calendar = len(assets.shares), assets.calendar
    listed = [(state, -1, False) for state in range(states)]
    listed += [(state, option, False) for option, state in enumerate(treatments.state.tolist())]
    listed += [(state, option, True) for option in np.unique(committed.option).tolist() for state in range(states)]
    listed.sort(key=lambda entry: entry[0])
    state, source, is_committed = (np.array(column) for column in zip(*listed, strict=True))

    def each(values: Array, nothing: float) -> Array:
        return np.append(values, nothing).astype(values.dtype)[source]

    timed = np.unique(treatments.treatment[treatments.repeat_after > 1])
    timer = np.where(np.isin(treatments.treatment, timed), np.searchsorted(timed, treatments.treatment), -1)
    timers, renews = Timers(each(timer, -1), each(treatments.repeat_after, 1), is_committed), each(treatments.renews, 0)
    exact = _memories(timers, renews, calendar, True)
    age, first, follow, waits = exact or _memories(timers, renews, calendar, False) or ()
    menu, barred = _menus(assets, treatments, committed, source, is_committed)
    rules = Rules(
        first=np.searchsorted(state, np.arange(states + 1)),
        cost=each(treatments.cost, 0) * ~is_committed,
        pot=each(treatments.pot, 0),
        effect=np.array([effects(treatments, option) if option >= 0 else np.eye(states) for option in source]),
        follow=np.where(waits & ~is_committed, -1, follow),
        reach=np.append(np.searchsorted(first, np.arange(assets.years), "right"), len(first)),
        matrix=np.array([calendar.matrix(year, age) for year in range(assets.years + 1)]),
        barred=barred * BARRED,
        ceiling=np.empty((0, 0)),
    )
    return Choices(rules, timers, menu, source, state, follow)
