"""How far the life moves between ways of explaining ratings that improve."""

import numpy as np
import pandas as pd

from .assumptions import Assumptions
from .details import RIVAL_COLUMNS

_CHANCE = 3.0  # A fall in log-likelihood that even a true assumption often shows.
# Falls, for each interval, that a flaw in either model could reverse. Misratings leave a direct sign, a rise straight
# after a fall, so little evidence for them will do. Where repairs lead rests on the model's finer points.
_SLIGHT_WITHOUT_MISRATING, _SLIGHT = 0.002, 0.05
_MATERIAL = 1.1  # A ratio of lives.


def rival_table(fits: dict[Assumptions, tuple[float, float]], intervals: float, weight: float) -> pd.DataFrame:
    """From each one's life and log-likelihood, the intervals' total weight, and an asset's average weight."""
    best, rows = max(loglik for _, loglik in fits.values()), []
    for assumptions, (life, loglik) in fits.items():
        slight = _SLIGHT if assumptions.misrating else _SLIGHT_WITHOUT_MISRATING
        rows.append((*assumptions.words, life, loglik, best - loglik <= max(_CHANCE * weight, slight * intervals)))
    return pd.DataFrame(rows, columns=RIVAL_COLUMNS)


def _named(misrating: str, repairs: str) -> str:
    given = f"misrating={None if misrating == 'none' else misrating!r}, " * (misrating != "known")
    return f"{given}repairs={None if repairs == 'none' else repairs!r}"


def rival_warnings(table: pd.DataFrame, has_repairs: bool) -> list[str]:
    own, *others = table.itertuples(index=False)
    with np.errstate(all="ignore"):
        unlike = [r for r in others if r.plausible and abs(np.log(np.divide(r.life, own.life))) > np.log(_MATERIAL)]
    if not unlike:
        return []
    lives = "; ".join(
        f"{r.life:.3g} with {_named(r.misrating, r.repairs)} ({r.loglik - own.loglik:+,.1f})" for r in unlike
    )
    verdict = (
        "The data hardly separate misratings from small repairs, so report this range and not one number."
        if own.plausible
        else "The data clearly prefer those assumptions, so fit with them."
    )
    records = "A fuller record of repairs" if has_repairs else "Recorded repairs (repaired=)"
    return [
        f"The life without repairs depends on how improvements are explained: {own.life:.3g} years here, but {lives}; "
        f"in brackets is the change in log-likelihood. {verdict} {records} or a known misrating "
        "matrix would narrow it."
    ]
