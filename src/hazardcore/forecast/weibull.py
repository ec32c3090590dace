"""The Weibull law of service life."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaincc, gammaln, xlogy

from ..arrays import Array
from ..errors import DataError
from .arguments import not_negative, one, probabilities, whole
from .renewal import MAX_YEARS, ages_and_counts, construction, expected_renewals, horizon

_FAR_TAIL = 500.0  # A cumulative hazard beyond which the survival nears underflow.
_TAIL_TERMS = 30

_quiet = np.errstate(over="ignore", divide="ignore", invalid="ignore")  # 0 and infinity are the right limits here.


def positive(value: Any, name: str) -> float:
    number = float(one(not_negative(value, name), name))
    if not number:
        raise DataError(f"{name} must be positive, not {value!r}.")
    return number


def _plain(values: Array) -> Any:
    return values if np.ndim(values) else float(values)


@dataclass(frozen=True)
class Weibull:
    """A service life with survival exp(-(age / scale)^shape), in years.

    Functions of age take a number or a list, and return a float or an array.
    """

    shape: float
    scale: float

    def __post_init__(self) -> None:
        for name in ("shape", "scale"):
            object.__setattr__(self, name, positive(getattr(self, name), name))

    @classmethod
    def unchecked(cls, shape: Any, scale: Any) -> "Weibull":
        """Unchecked: NaN where a fit cannot tell, or columns (draw, 1) for many laws at once."""
        law = cls.__new__(cls)
        vars(law).update(shape=_plain(shape), scale=_plain(scale))
        return law

    @_quiet
    def cumulative_hazard(self, ages: Array) -> Array:
        return np.power(ages / self.scale, self.shape)

    @_quiet
    def _log_hazard(self, ages: Array) -> Array:
        return np.log(self.shape / self.scale) + xlogy(self.shape - 1, ages / self.scale)

    def survival(self, age: Any) -> Any:
        """The share still in service at this age."""
        return _plain(np.exp(-self.cumulative_hazard(not_negative(age, "age"))))

    @_quiet
    def hazard(self, age: Any) -> Any:
        """Renewals a year, per asset in service at this age."""
        return _plain(np.exp(self._log_hazard(not_negative(age, "age"))))

    def density(self, age: Any) -> Any:
        """Renewals a year at this age, per asset installed."""
        ages = not_negative(age, "age")
        return _plain(np.exp(self._log_hazard(ages) - self.cumulative_hazard(ages)))

    @_quiet
    def quantile(self, probability: Any) -> Any:
        """The age by which this share has been renewed."""
        return _plain(self.scale * (-np.log1p(-probabilities(probability))) ** (1 / self.shape))

    @_quiet
    def mean(self) -> Any:
        return _plain(self.scale * np.exp(gammaln(1 + 1 / self.shape)))

    @_quiet
    def std(self) -> Any:
        excess = gammaln(1 + 2 / self.shape) - 2 * gammaln(1 + 1 / self.shape)
        return _plain(self.mean() * np.sqrt(np.expm1(np.maximum(excess, 0))))

    def mode(self) -> Any:
        """The age at which renewals peak."""
        return _plain(self.scale * np.maximum(1 - 1 / self.shape, 0) ** (1 / self.shape))

    @_quiet
    def residual_life(self, age: Any) -> Any:
        """The expected further years in service of an asset that has reached this age.

        It is mean × Q(1/shape, H) × exp(H), where H is the cumulative hazard and Q the regularised upper
        incomplete gamma function. Far in the tail, where Q underflows, its asymptotic series takes over.
        """
        ages, power = not_negative(age, "age"), 1 / self.shape
        hazard, mean = self.cumulative_hazard(ages), self.mean()
        series = np.ones_like(hazard)
        for k in range(_TAIL_TERMS, 0, -1):
            series = 1 + series * (power - k) / hazard
        usual = np.where(hazard < 1e-17, mean - ages, mean * gammaincc(power, hazard) * np.exp(hazard))
        return _plain(np.where(hazard > _FAR_TAIL, ages * power / hazard * series, usual))

    def renewals(self, ages: Any, years: int, *, counts: Any = None, repeat: bool = False) -> Array:
        """Expected renewals in each of the next `years` years, among assets now in service at `ages`.

        `counts` gives the number of assets at each age. With `repeat`, a renewed asset starts a new life and
        may be renewed again; otherwise each is renewed once, and the forecast adds up to the stock.
        """
        return self.renewals_by_draw(ages, years, counts, repeat)[0]

    def renewals_by_draw(self, ages: Any, years: int, counts: Any, repeat: bool) -> Array:
        values, numbers = ages_and_counts(ages, counts)
        shapes, log_scales, alike = np.ravel(self.shape), np.log(self.scale).reshape(-1, 1), np.zeros(len(values))
        assets = alike, alike, values, numbers
        by_group = expected_renewals(
            lambda draws, _: (shapes[draws], log_scales[draws]), len(shapes), assets, horizon(years), bool(repeat)
        )
        return by_group[:, 0]

    def replaced_share(self, built: Any, until: int | None = None) -> pd.DataFrame:
        """By `year`: the assets `built` so far, how many of them have been `replaced`, and their `share`.

        `built` is the number built by year, as a dict or Series. The table runs to `until`, or to its last year.
        """
        years, counts = construction(built)
        last = years.max() if until is None else one(whole(until, "until"), "until")
        if not 0 <= last - years.min() <= MAX_YEARS:
            raise DataError(f"until must be a year within {MAX_YEARS:,} years after {years.min()}, not {last}.")
        ages = np.arange(last - years.min() + 1)
        new = np.bincount((years - years.min())[years <= last], counts[years <= last], len(ages))
        replaced = np.convolve(new, -np.expm1(-self.cumulative_hazard(ages)))[: len(ages)]
        table = pd.DataFrame({"year": years.min() + ages, "built": new.cumsum(), "replaced": replaced})
        return table.assign(share=table["replaced"] / table["built"])
