"""What a chain's fit keeps, and how it is saved."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...estimation.record import Record
from ...inference.priors import Gaussian
from ...states.forecaster import StateDetails
from ...storage.fields import Fields, require
from ...storage.records import read_scale, scale_fields
from .tally import Band, Tally

MAX_PERIODS = 5000  # In one interval.


@dataclass(frozen=True, eq=False, kw_only=True)
class ChainDetails(StateDetails):
    period: float
    tally: Tally
    maximum: Array  # The point of highest likelihood; of a posterior too.
    inflation: Array | None = None  # Of each entry's variance, by maximum likelihood.
    evidence: Tally | None = None  # A posterior's pairs, with those of any earlier fit.
    normal: Gaussian | None = None  # Its prior, unless that is Jeffreys'.

    def saved(self) -> dict[str, object]:
        fields = scale_fields(self.scale) | {"cells": self.tally.keys, "pairs": self.tally.weight}
        if self.inflation is not None:
            fields["inflation"] = self.inflation
        if self.evidence is not None:
            fields |= {"all_cells": self.evidence.keys, "all_pairs": self.evidence.weight}
        if self.normal is not None:
            fields |= {"prior_mean": self.normal.mean, "prior_precision": self.normal.precision}
        return fields | {"maximum": self.maximum}

    @classmethod
    def read(cls, saved: Fields, record: Record, period: float, max_step: int | None) -> "ChainDetails":
        band = Band(len((scale := read_scale(saved)).names), max_step)
        terms = [len(design.terms) for design in record.predictors.designs.values()]
        require(terms == np.bincount(band.row[band.moves]).tolist(), "max_step")
        saved.sizes["entry"], normal = len(band.row), None
        if saved.has("prior_mean"):
            precision = saved.array("prior_precision", "coefficient coefficient")
            normal = Gaussian(saved.array("prior_mean", "coefficient"), precision)
        return cls(
            scale=scale,
            period=period,
            tally=_read_tally(saved, band, "cells", "pairs"),
            maximum=saved.array("maximum", "entry").astype(float),
            inflation=None if record.posterior else saved.array("inflation", "entry"),
            evidence=_read_tally(saved, band, "all_cells", "all_pairs") if record.posterior else None,
            normal=normal,
        )


def _read_tally(saved: Fields, band: Band, cells: str, pairs: str) -> Tally:
    keys, weight = saved.indices(cells, cells, (MAX_PERIODS + 2) * band.states**2), saved.array(pairs, cells)
    in_order = (keys[1:] > keys[:-1]).all() and (keys // band.states % band.states <= keys % band.states).all()
    require(in_order and (weight > 0).all(), cells)
    return Tally(band, keys.astype(np.int64), weight.astype(float))
