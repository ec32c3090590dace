"""The models, from which loading, the command line's flags and compiling learn of them. Each is imported late."""

import os
from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

from ..fitting.kind import Kind
from . import discrete, early, hazard, hidden, weibull

if TYPE_CHECKING:
    from ..fitting.fit import Fit
    from ..fitting.model import Model
    from ..storage.fields import Fields


class Entry(NamedTuple):
    kind: Kind
    folder: str  # It has the class in `model.py`, and in `rehearsal.py` the `STEPS` that compile its kernels.

    def model(self) -> "type[Model[Any, Fit]]":
        return getattr(import_module(f".{self.folder}.model", __package__), self.kind.model)

    def rehearsal(self) -> dict[str, Callable[[], None]]:
        return import_module(f".{self.folder}.rehearsal", __package__).STEPS

    def restore(self, saved: "Fields") -> "Fit":
        model, result = self.model().restore(saved)
        return model.fit_of(result, None)


CATALOGUE = (
    Entry(hazard.MARKOV, "hazard"),
    Entry(hazard.AGGREGATED, "hazard"),
    Entry(hidden.HIDDEN, "hidden"),
    Entry(discrete.DISCRETE, "discrete"),
    Entry(early.EARLY, "early"),
    Entry(weibull.WEIBULL, "weibull"),
)


def load(path: str | os.PathLike[str]) -> "Fit":
    """Read a fit that `fit.save` wrote, with this release or an earlier one.

    Nothing in the file is run as code: it holds no pickle, and its formulas may use only a fixed list of functions.

    Args:
        path: The saved file.

    Returns:
        The fit, of the class that was saved. It has no observations, so pass them where they are needed, as in
        `fit.check(data)`.

    Raises:
        DataError: If the file is not a saved fit, is damaged, has a formula outside that list, or needs a later
            release.

    Example:
        >>> table = hc.datasets.simulate_ratings(500, seed=1)
        >>> data = hc.Ratings.from_inspections(table, id="asset", time="year", state="rating", states=range(1, 7))
        >>> hc.MarkovHazard("coastal").fit(data).save("bridges.hcfit")
        >>> round(hc.load("bridges.hcfit").at(coastal=1).expected_life())
        30
    """
    from ..storage.file import read

    return read(path, {entry.kind.name: entry.restore for entry in CATALOGUE})
