"""One step of a hazard model whose rates change with time, as two pieces of constant rates.

Each stage's exposure over the step comes from Gauss's rule of three nodes. It is split between the pieces so that
their product matches the Magnus series to fourth order (Blanes and Moan 2006), but by a logistic curve, so that no
piece has a negative rate however steep the change.
"""

import math

import numpy as np

from .jit import helper
from .lanes import LaneArray, Lanes, exp, log, maximum, minimum
from .transition import set_exposure

GAUSS_NODES = 0.5 + math.sqrt(0.15) * np.array([-1.0, 0.0, 1.0])  # In a step from 0 to 1.
LOG_GAUSS_WEIGHTS = np.log(np.array([5, 8, 5]) / 18)
TILT = 1 / (3 * math.sqrt(0.15))  # From the rise of the log rate between the outer nodes, to the pieces' log ratio.
_STEEPEST = 30.0


@helper
def split_exposure(logs: LaneArray, stage: int, early: LaneArray, late: LaneArray, nodes: int) -> Lanes:
    """Set a stage's exposure in each piece, followed `nodes` later by its logarithm; return the late piece's share.

    `logs` are the three nodes' log contributions to the exposure, and are left holding their shares of it.
    """
    top = maximum(maximum(logs[0], logs[1]), logs[2])
    tilt = minimum(maximum(TILT * (logs[2] - logs[0]), -_STEEPEST), _STEEPEST)
    for node in range(3):
        logs[node] = exp(logs[node] - top)
    total, ratio = logs[0] + logs[1] + logs[2], exp(tilt)
    inverse, early_share = 1.0 / total, 1.0 / (1.0 + ratio)
    for node in range(3):
        logs[node] *= inverse
    log_early = top + log(total * early_share)
    set_exposure(early, early[nodes:], stage, log_early)
    set_exposure(late, late[nodes:], stage, log_early + tilt)
    return ratio * early_share
