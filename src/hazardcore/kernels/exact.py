"""The exact likelihood of cell counts: a sum over the tables of flows between states that fit both counts.

The tables do not depend on the rates, so they are listed once. The only input is the log interval.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .jit import helper, kernel
from .lanes import LaneArray, Lanes, broadcast, exp, log, maximum, scratch
from .likelihood import Request, implements
from .normaliser import log_factorials
from .ratings import set_exposures
from .section import count_spans, worst_needed
from .transition import NODES, log_path

MAX_TABLES_A_PAIR = 50_000
MAX_STORED_FLOWS = 50_000_000  # Over all distinct pairs: 200 MB.
MAX_EXACT_CELLS = 1_000_000
_MOST_ROUTES = 78  # Pairs of states (from, to), with 12 states.


class FlowTables(NamedTuple):
    span: Array
    first_route: Array  # (pattern + 1,): a route leads from an occupied state before to one after.
    routes: Array  # (route, 2): from, to.
    first_table: Array  # (pattern + 1,)
    first_flow: Array  # (pattern + 1,)
    log_ways: Array  # (table,): the log multinomial coefficients.
    flows: Array  # For each table, the cells on each of its pattern's routes.
    states: int
    work: int


@helper
def _walk_tables(
    pair: tuple[Array, Array], routes: Array, log_factorial: Array, work: Array, log_ways: Array, flows: Array
) -> int:
    """Count the tables of a pair of counts, up to just past the limit, and store them if there is room.

    Routes are ordered by destination. A state can be filled from any mix of the cells left in it or in
    better states, so the walk meets no dead end.
    """
    before, after = pair
    left, wanted, flow, most = work[0], work[1], work[2], work[3]
    all_ways = 0.0
    for state in range(len(before)):
        left[state], wanted[state] = int(before[state]), int(after[state])
        all_ways += log_factorial[left[state]]
    count, route = 0, 0
    while count <= MAX_TABLES_A_PAIR:
        for r in range(route, len(routes)):
            source, target = routes[r, 0], routes[r, 1]
            others = 0
            for later in range(source + 1, target + 1):
                others += left[later]
            flow[r], most[r] = max(0, wanted[target] - others), min(left[source], wanted[target])
            left[source] -= flow[r]
            wanted[target] -= flow[r]
        if len(log_ways):
            log_ways[count] = all_ways
            for r in range(len(routes)):
                flows[count * len(routes) + r] = flow[r]
                log_ways[count] -= log_factorial[flow[r]]
        count += 1
        route = len(routes) - 1
        while route >= 0 and flow[route] == most[route]:
            left[routes[route, 0]] += flow[route]
            wanted[routes[route, 1]] += flow[route]
            route -= 1
        if route < 0:
            break
        flow[route] += 1
        left[routes[route, 0]] -= 1
        wanted[routes[route, 1]] -= 1
        route += 1
    return count


@kernel
def _list_tables(before: Array, after: Array, log_factorial: Array, work: Array, tables: FlowTables) -> bool:
    """Fill the offsets, and the tables if they have been allocated. False beyond the work limit."""
    for pattern in range(len(before)):
        routes = tables.routes[tables.first_route[pattern] : tables.first_route[pattern + 1]]
        table, flow = tables.first_table[pattern], tables.first_flow[pattern]
        pair = before[pattern], after[pattern]
        count = _walk_tables(pair, routes, log_factorial, work, tables.log_ways[table:], tables.flows[flow:])
        tables.first_table[pattern + 1] = table + count
        tables.first_flow[pattern + 1] = flow + count * len(routes)
        if count > MAX_TABLES_A_PAIR or tables.first_flow[pattern + 1] > MAX_STORED_FLOWS:
            return False
    return True


def flow_tables(before: Array, after: Array) -> FlowTables | None:
    """List the tables of distinct patterns of whole counts, or return None beyond the work limit."""
    patterns, states = before.shape
    cells = before.sum(axis=1).max()
    if cells > MAX_EXACT_CELLS:
        return None
    possible = (after > 0)[:, :, None] & (before > 0)[:, None, :] & np.tri(states, dtype=bool)
    _, target, source = np.nonzero(possible)
    tables = FlowTables(
        span=count_spans(before, after),
        first_route=np.append(0, possible.sum(axis=(1, 2)).cumsum()),
        routes=np.column_stack([source, target]),
        first_table=np.zeros(patterns + 1, np.int64),
        first_flow=np.zeros(patterns + 1, np.int64),
        log_ways=np.empty(0),
        flows=np.empty(0, np.float32),
        states=states,
        work=0,
    )
    log_factorial, work = log_factorials(cells), np.zeros((4, _MOST_ROUTES), np.int64)
    if not _list_tables(before, after, log_factorial, work, tables):
        return None
    tables = tables._replace(
        log_ways=np.empty(tables.first_table[-1]),
        flows=np.empty(tables.first_flow[-1], np.float32),  # Exact up to 16 million.
        work=states**3 + int(np.diff(tables.first_table).max()),
    )
    _list_tables(before, after, log_factorial, work, tables)
    return tables


@helper
def _sum_tables(log_ways: Array, flows: Array, routes: int, slopes: bool, values: LaneArray, work: LaneArray) -> Lanes:
    """The log of the sum over tables, from each route's log probability in `values`.

    With `slopes`, `values` is left holding each route's expected flow.
    """
    top = broadcast(-np.inf)
    for table in range(len(log_ways)):
        term = broadcast(log_ways[table])
        for r in range(routes):
            term += flows[table * routes + r] * values[r]
        work[table] = term
        top = maximum(term, top)
    if len(log_ways) == 1:
        for r in range(routes if slopes else 0):
            values[r] = flows[r]
        return top
    total = broadcast(0.0)
    for table in range(len(log_ways)):
        work[table] = exp(work[table] - top)
        total += work[table]
    if slopes:
        inverse = 1.0 / total
        for r in range(routes):
            expected = broadcast(0.0)
            for table in range(len(log_ways)):
                expected += flows[table * routes + r] * work[table]
            values[r] = expected * inverse
    return top + log(total)


def exact_flows(
    outcomes: FlowTables, pattern: int, last: int, slopes: bool, chances: LaneArray, flows: LaneArray, work: LaneArray
) -> Lanes:
    """The term, from transition probabilities (state, state); with `slopes`, `flows` receives the expected flows."""
    routes, values = (
        outcomes.routes[outcomes.first_route[pattern] : outcomes.first_route[pattern + 1]],
        scratch(_MOST_ROUTES),
    )
    states = outcomes.states
    for r in range(len(routes)):
        values[r] = log(chances[routes[r, 0] * states + routes[r, 1]])
    log_ways = outcomes.log_ways[outcomes.first_table[pattern] : outcomes.first_table[pattern + 1]]
    term = _sum_tables(log_ways, outcomes.flows[outcomes.first_flow[pattern] :], len(routes), slopes, values, work)
    for r in range(len(routes) if slopes else 0):
        flows[routes[r, 0] * states + routes[r, 1]] = values[r]
    return term


@helper
def _fill_row(i: int, request: Request, exposure: LaneArray, log_exposure: LaneArray, matrix: LaneArray) -> None:
    """Entry (i, j) starts at `(i * states + j) * states`: its logarithm, then a slope for each stage."""
    states = request.predictors + 1
    for j in range(i, worst_needed(request) + 1):
        entry = matrix[(i * states + j) * states :]
        stages = min(j + 1, states - 1) - i if request.slopes else 0
        entry[0] = log_path(exposure[i:], log_exposure[i:], j - i, stages, entry[1 + i :])


@implements(FlowTables)
def _exact_terms(
    outcomes: FlowTables, patterns: Array, request: Request, linear: LaneArray, out: LaneArray, work: LaneArray
) -> None:
    states = request.predictors + 1
    exposure, log_exposure, values = scratch(NODES), scratch(NODES), scratch(_MOST_ROUTES)
    set_exposures(request, linear, exposure, log_exposure)
    ready = 0  # A bit for each row of the matrix that has been filled.
    for entry in range(request.start, request.stop):
        pattern = patterns[entry]
        first = outcomes.first_route[pattern]
        routes = outcomes.first_route[pattern + 1] - first
        for r in range(routes):
            i, j = outcomes.routes[first + r, 0], outcomes.routes[first + r, 1]
            if not ready >> i & 1:
                _fill_row(i, request, exposure, log_exposure, work)
                ready |= 1 << i
            values[r] = work[(i * states + j) * states]
        term = out[(entry - request.start) * states :]
        log_ways = outcomes.log_ways[outcomes.first_table[pattern] : outcomes.first_table[pattern + 1]]
        flows = outcomes.flows[outcomes.first_flow[pattern] :]
        term[0] = _sum_tables(log_ways, flows, routes, request.slopes, values, work[states * states * states :])
        if request.slopes:
            for s in range(outcomes.span[pattern, 0], outcomes.span[pattern, 1]):
                term[1 + s] = 0.0
            for r in range(routes):
                i, j = outcomes.routes[first + r, 0], outcomes.routes[first + r, 1]
                for s in range(i, min(j + 1, states - 1)):
                    term[1 + s] += values[r] * work[(i * states + j) * states + 1 + s]
