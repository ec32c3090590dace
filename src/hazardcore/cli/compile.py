"""hazardcore compile: runs everything once on tiny simulated data, which compiles and caches each kernel."""

import os
import warnings

import numpy as np

from ..errors import DataError, HazardcoreWarning
from ..forecast.arrays import log_normaliser, transition_matrices
from ..kernels.cache import cache_folders
from ..models.catalogue import CATALOGUE
from ..planning.rehearsal import rehearse
from .console import say
from .output import show


def _arrays() -> None:
    matrices = transition_matrices(np.array([[0.3, 0.2]]), np.array([1.0]))
    for cells in (4, 400):
        log_normaliser(np.array([[cells, 2, 1]]), matrices[:, 0])


def run() -> None:
    steps = {name: step for entry in CATALOGUE for name, step in entry.rehearsal().items()} | {
        "array functions": _arrays,
        "plans": rehearse,
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HazardcoreWarning)  # Of course so few rows and draws are too few.
        warnings.filterwarnings("always", "hazardcore has no kernel cache|A compiled kernel", HazardcoreWarning)
        for number, (name, step) in enumerate(steps.items(), 1):
            say(f"[{number}/{len(steps)}] {name}")
            step()
    folders = [str(folder) for folder in cache_folders()]
    filled = [str(folder) for folder in cache_folders() if os.access(folder, os.R_OK) and any(folder.glob("*.nbc"))]
    if not filled:
        raise DataError(
            f"The kernels could not be kept in {' or '.join(folders)}. Set NUMBA_CACHE_DIR to a writable folder."
        )
    show(f"The compiled kernels are in {' and '.join(filled)}")
