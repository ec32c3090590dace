"""Tells a code for "not rated" from a state at the end of a scale, by how assets come to it and leave it."""

from dataclasses import replace

import numpy as np

from ...arrays import Array
from .fields import Field
from .proposal import Proposal, spelt
from .scale import Steps, trend

_FEWEST = 5  # Cases that count as evidence.
_NEARLY_ALL = 0.8


def reviewed(proposal: Proposal, one: Field, steps: Steps | None) -> Field:
    """With the stand-ins that its changes bear out."""
    if steps is None or one.numbers is None or not one.is_graded:
        return one
    for cell in one.strays:
        if not isinstance(cell, str) and 0 <= cell <= 20:
            one = _restored(proposal, one, cell, steps)
    levels = np.unique((values := np.asarray(one.numbers))[~np.isnan(values)])
    for end in levels[[0, -1]].tolist() if len(levels) > 3 else ():
        one = _set_aside(proposal, one, end, steps)
    return one


def _restored(proposal: Proposal, one: Field, cell: float, steps: Steps) -> Field:
    """A number beyond the worst state is one too, if worn assets reach it and stay."""
    values = np.asarray(one.numbers)
    is_it = one.per_row([str(own) == str(cell) or own == cell for own in one.cells]) == 1
    was, now, sign = is_it[steps.earlier], is_it[steps.later], np.sign(trend(values, steps, None))
    wear = sign * values
    origins = wear[steps.earlier][now & ~np.isnan(wear[steps.earlier])]
    if min(was.sum(), len(origins)) < _FEWEST or now[was].mean() < _NEARLY_ALL or sign * cell <= np.nanmax(wear):
        return one
    if origins.mean() <= np.nanmean(wear[steps.earlier]) + 2 * np.nanstd(wear) / np.sqrt(len(origins)):
        return one
    proposal.doubts.append(
        f"{spelt(cell)} lies apart from the rest of {one.name}, but worn assets reach it and stay, so it was taken "
        "for the worst state. If it means no rating, move it from --states to --missing."
    )
    return replace(one, values=np.where(is_it, cell, values), strays=[own for own in one.strays if own != cell])


def _resumes(wear: Array, is_it: Array, steps: Steps) -> Array:
    """Whether each worn asset is no better after the value than before it, as a repaired one would be."""
    previous = np.full(len(wear), np.nan)
    previous[steps.later] = wear[steps.earlier]
    before, after = previous[steps.earlier], wear[steps.later]
    return (after >= before)[is_it[steps.earlier] & (before > np.nanmin(wear)) & ~np.isnan(after)]


def _set_aside(proposal: Proposal, one: Field, end: float, steps: Steps) -> Field:
    """An end of the scale is no state if assets jump to it and back, and hardly improve otherwise."""
    values = np.asarray(one.numbers)
    rest = np.where(is_it := values == end, np.nan, values)
    sign = 1 if trend(rest, steps, None) >= 0 else -1
    changes, was, now = sign * steps.changes(values), is_it[steps.earlier], is_it[steps.later]
    improved, moved = changes < 0, np.abs(changes) > 0
    if min(improved.sum(), (was & moved).sum(), (now & moved).sum()) < _FEWEST or now[was].mean() > 0.4:
        return one
    is_jump = np.abs(changes) > np.nanmin(np.abs(rest - end))
    share, resumes = (was | now)[improved].mean(), _resumes(sign * rest, is_it, steps)
    is_tested = len(resumes) >= _FEWEST
    if share < 0.6 or min(is_jump[side & moved].mean() for side in (was, now)) < 0.3:
        return one
    if is_tested and resumes.mean() < _NEARLY_ALL:
        return one
    why = f"{share:.0%} of the improvements involve the value {spelt(end)} of {one.name}"
    if not is_tested:
        proposal.doubts.append(f"{why}. If it means no rating, move it from --states to --missing.")
        return one
    proposal.doubts.append(
        f"{why}, after which assets go on as before, so it was taken to mean no rating. If it is a state, move it "
        "from --missing to --states."
    )
    return replace(one, values=rest, strays=[*one.strays, int(end)])
