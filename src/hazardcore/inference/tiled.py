"""The log-likelihood of independent rows, evaluated by the tile kernels on a pool of threads."""

import copy
from functools import cached_property, partial

import numpy as np

from ..arrays import Array, kernel_array
from ..kernels.gibbs import Chain, run_updates
from ..kernels.lanes import WIDTH
from ..kernels.likelihood import TermIndex, index_terms, list_terms, sum_chunks, sum_count, workspace
from ..kernels.points import Runs, at_points, runs_by_setting, term_settings
from ..kernels.threads import run_split
from ..kernels.tiles import Layout, Rows, pack
from .likelihood import Likelihood, Spares, even_edges

_CHUNK_ENTRIES = 512  # About the least work that repays waking a thread.
_PILOT_BLOCKS = 1024


class TiledLikelihood(Likelihood):
    """Chunks depend on the data alone and are added in order, so any thread count gives the same digits."""

    def __init__(self, rows: Rows, layout: Layout, threads: int) -> None:
        self.size, self.threads = len(layout.column), threads
        self._tiles, self._order, self._slot, strata = pack(rows, layout, threads)
        self._outcomes, self._weight = rows.outcomes, rows.weight
        self._multiplier = 1
        edges = np.union1d(even_edges(self._tiles.block_entry, _CHUNK_ENTRIES), strata)
        self.chunks = np.column_stack(
            [edges[:-1], edges[1:], np.ones(len(edges) - 1, np.int64), strata.searchsorted(edges[:-1], "right") - 1]
        )
        self._work = [Spares(partial(workspace, self._tiles, self._outcomes, order)) for order in range(3)]
        self._pooled = self._pool(layout) if rows.stratum is None else None

    def _pool(self, layout: Layout) -> "TiledLikelihood | None":
        """A likelihood with the same sums from far fewer terms, for outcomes whose `pooled` can offer one."""
        tiles = self._tiles
        if not hasattr(self._outcomes, "pooled") or len(tiles.pattern) < 4 * len(tiles.columns):
            return None
        slots, setting = self.index.slot, term_settings(tiles, self.index)
        if not (pooled := self._outcomes.pooled(tiles.pattern[slots // WIDTH], tiles.weight.take(slots), setting)):
            return None
        setting, weight, outcomes = pooled
        columns = np.ascontiguousarray(tiles.columns[setting // WIDTH, :, setting % WIDTH].T)
        as_they_are = layout._replace(centre=np.zeros_like(layout.centre), scale=np.ones_like(layout.scale))
        return TiledLikelihood(Rows(columns, np.arange(len(weight)), weight, outcomes), as_they_are, self.threads)

    def sums(self, thetas: Array, order: int) -> Array:
        if self._pooled:
            return self._pooled.sums(thetas, order)
        return self.chunk_sums(thetas[:, None], order).sum(axis=0) * self._multiplier

    def chunk_sums(self, thetas: Array, order: int) -> Array:
        """Sums (chunk, point, ·) at `thetas` (point, stratum, coefficient)."""
        thetas = kernel_array(thetas)
        out = np.empty((len(self.chunks), len(thetas), sum_count(thetas.shape[2], order)))

        def run(start: int, stop: int) -> None:
            with self._work[order].borrowed() as work:
                sum_chunks(self._tiles, self._outcomes, thetas, self.chunks, order, (start, stop), work, out)

        entries_a_job = len(self._tiles.pattern) / len(self.chunks) / self._multiplier
        run_split(run, out.shape[0] * out.shape[1], self.threads, int(8 * _CHUNK_ENTRIES / entries_a_job / (1 + order)))
        return out

    @property
    def term_count(self) -> int:
        return len(self.index.slot)

    def pilot(self) -> Likelihood | None:
        # Tiles are ordered by outcome, so taking every n-th is a stratified sample, if they are all alike.
        blocks = len(self._tiles.block_tile)
        if blocks < 4 * _PILOT_BLOCKS or len(self._tiles.pattern) > 2 * blocks:
            return None
        thinned = copy.copy(self)
        thinned._multiplier = step = min(blocks // _PILOT_BLOCKS, 32)
        first = -(-(self.chunks[:, 0] - step // 2) // step) * step + step // 2
        thinned.chunks = np.column_stack([first, self.chunks[:, 1], np.full(len(first), step), self.chunks[:, 3]])
        return thinned

    @cached_property
    def index(self) -> TermIndex:
        return index_terms(self._tiles)

    @cached_property
    def _term_of_row(self) -> Array:
        term_of_row, terms = np.empty(len(self._slot), np.int32), np.arange(len(self.index.slot), dtype=np.int32)
        if not np.array_equal(self._slot, self.index.slot):  # They are equal when no two rows are alike.
            term_of_slot = np.empty(self._tiles.weight.size, np.int32)
            term_of_slot[self.index.slot] = terms
            terms = term_of_slot.take(self._slot)
        term_of_row[self._order] = terms
        return term_of_row

    def without_rows(self) -> "TiledLikelihood":
        merged = copy.copy(self)
        merged._order = merged._slot = merged._weight = np.empty(0)
        return merged

    def units(self) -> tuple[Array, Array]:
        if not len(self._slot):
            return np.arange(len(self.index.slot)), self._tiles.weight.take(self.index.slot)
        return self._term_of_row, self._weight

    def terms(self, thetas: Array, gradient: bool = False) -> Array:
        return self.terms_by_stratum(thetas[:, None], gradient)

    def terms_by_stratum(self, thetas: Array, gradient: bool) -> Array:
        thetas, index = kernel_array(thetas), self.index
        shape = len(thetas), len(index.slot), 1 + thetas.shape[2] * gradient
        out = np.zeros(shape) if gradient else np.empty(shape)

        def run(start: int, stop: int) -> None:
            with self._work[0].borrowed() as work:
                list_terms(self._tiles, self._outcomes, index, thetas, self.chunks[start:stop], work, out)

        run_split(run, len(self.chunks), self.threads)
        return out

    @cached_property
    def _runs(self) -> Runs | None:
        """Set where so many lanes are empty that points fill them better."""
        is_sparse = 2 * len(self.index.slot) < self._tiles.weight.size
        return runs_by_setting(self._tiles, self.index) if is_sparse else None

    def _at_points(self, runs: Runs, thetas: Array, out: Array) -> Array:
        vectors = -(-len(thetas) // WIDTH)
        padded = thetas.take(np.minimum(np.arange(vectors * WIDTH), len(thetas) - 1), axis=0)
        points, totals = kernel_array(padded.reshape(vectors, WIDTH, -1).swapaxes(1, 2)), np.empty((vectors, WIDTH))

        def run(start: int, stop: int) -> None:
            with self._work[0].borrowed() as work:
                mine = points[start:stop], work, totals[start:stop], out[start * WIDTH : stop * WIDTH]
                at_points(self._tiles, self._outcomes, runs, *mine)

        run_split(run, vectors, self.threads, 1 + _CHUNK_ENTRIES * 8 // len(self.index.slot))
        return totals.ravel()[: len(thetas)]

    def many_values(self, thetas: Array) -> Array:
        if self._pooled:
            return self._pooled.many_values(thetas)
        return self._at_points(self._runs, thetas, np.empty((0, 0))) if self._runs else self.values(thetas)

    def many_terms(self, thetas: Array) -> Array:
        if not self._runs:
            return super().many_terms(thetas)
        self._at_points(self._runs, thetas, out := np.empty((len(thetas), len(self.index.slot))))
        return out

    def run_gibbs(self, chains: list[Chain], start: int, stop: int) -> None:
        if self._pooled:
            self._pooled.run_gibbs(chains, start, stop)
            return

        def run(first: int, last: int) -> None:
            with self._work[0].borrowed() as work:
                for chain in chains[first:last]:
                    run_updates(self._tiles, self._outcomes, chain, start, stop, work)

        run_split(run, len(chains), self.threads)
