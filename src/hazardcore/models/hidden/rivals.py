"""How far the life moves between ways of explaining ratings that improve."""

import numpy as np
import pandas as pd

from .assumptions import Assumptions
from .details import RIVAL_COLUMNS

_CHANCE = 3.0  # A fall in log-likelihood that even a true assumption often shows.
_SLIGHT = 0.01  # A fall, for each interval, that a small flaw in either model could reverse.
_MATERIAL = 1.1  # A ratio of lives.


def rival_table(fits: dict[Assumptions, tuple[float, float]], intervals: float, weight: float) -> pd.DataFrame:
    """From each one's life and log-likelihood; and the intervals' total and average weight."""
    least = max(loglik for _, loglik in fits.values()) - max(_CHANCE * weight, _SLIGHT * intervals)
    rows = [(*assumptions.words, life, loglik, loglik >= least) for assumptions, (life, loglik) in fits.items()]
    return pd.DataFrame(rows, columns=RIVAL_COLUMNS)


def _named(misrating: str, repairs: str) -> str:
    given = f"misrating={None if misrating == 'none' else misrating!r}, " * (misrating != "known")
    return f"{given}repairs={None if repairs == 'none' else repairs!r}"


def rival_warnings(table: pd.DataFrame) -> list[str]:
    own, *others = table.itertuples(index=False)
    with np.errstate(all="ignore"):
        unlike = [r for r in others if r.plausible and abs(np.log(r.life / own.life)) > np.log(_MATERIAL)]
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
    return [
        f"The life without repairs depends on how improvements are explained: {own.life:.3g} years here, but {lives}; "
        f"in brackets is the change in log-likelihood. {verdict} Recorded repairs (repaired=) or a known misrating "
        "matrix would narrow it."
    ]
