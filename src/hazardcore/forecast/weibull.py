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
    """A service life: the share of assets still in service at an age is `exp(-(age / scale)**shape)`.

    Build one from published parameters, or get one from `fit.at(...)` of a `WeibullLife`.

    Args:
        shape: A positive number. Above 1, renewal grows likelier with age; at 1, age does not matter.
        scale: The age in years by which 63.2% of assets have been renewed.

    Attributes:
        shape: As given.
        scale: As given, in years.

    Example:
        >>> concrete = hc.Weibull(shape=2.5, scale=75)
        >>> round(concrete.mean(), 1), round(concrete.survival(50), 2)
        (66.5, 0.7)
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
        """The share of assets still in service at an age.

        Args:
            age: Years since installation: a number, or a list.

        Returns:
            A share from 0 to 1, or an array of them for a list of ages.
        """
        return _plain(np.exp(-self.cumulative_hazard(not_negative(age, "age"))))

    @_quiet
    def hazard(self, age: Any) -> Any:
        """The rate of renewal among the assets still in service at an age.

        Args:
            age: Years since installation: a number, or a list.

        Returns:
            Renewals a year per asset in service, or an array of them for a list of ages.
        """
        return _plain(np.exp(self._log_hazard(not_negative(age, "age"))))

    def density(self, age: Any) -> Any:
        """The rate of renewal at an age, among all the assets that were installed.

        Args:
            age: Years since installation: a number, or a list.

        Returns:
            Renewals a year per asset installed, or an array of them for a list of ages.
        """
        ages = not_negative(age, "age")
        return _plain(np.exp(self._log_hazard(ages) - self.cumulative_hazard(ages)))

    @_quiet
    def quantile(self, probability: Any) -> Any:
        """The age by which a share of the assets has been renewed.

        Args:
            probability: That share, strictly between 0 and 1, or a list of shares. 0.5 gives the median life.

        Returns:
            The age in years, or an array of ages for a list.
        """
        return _plain(self.scale * (-np.log1p(-probabilities(probability))) ** (1 / self.shape))

    @_quiet
    def mean(self) -> Any:
        """The mean service life.

        Returns:
            The years from installation to renewal.
        """
        return _plain(self.scale * np.exp(gammaln(1 + 1 / self.shape)))

    @_quiet
    def std(self) -> Any:
        """How much service lives differ between assets.

        Returns:
            Their standard deviation, in years.
        """
        excess = gammaln(1 + 2 / self.shape) - 2 * gammaln(1 + 1 / self.shape)
        return _plain(self.mean() * np.sqrt(np.expm1(np.maximum(excess, 0))))

    def mode(self) -> Any:
        """The age at which renewals peak.

        Returns:
            The age in years. It is 0 for a shape of 1 or less.
        """
        return _plain(self.scale * np.maximum(1 - 1 / self.shape, 0) ** (1 / self.shape))

    @_quiet
    def residual_life(self, age: Any) -> Any:
        """The expected further years in service of an asset that has reached an age.

        Args:
            age: Years since installation: a number, or a list.

        Returns:
            The years left, or an array of them for a list of ages.

        Example:
            >>> hc.Weibull(2.5, 75).residual_life([0, 40, 80]).round(1).tolist()
            [66.5, 35.4, 20.3]

        Notes:
            It is `mean * Q(1 / shape, H) * exp(H)`, where H is the cumulative hazard and Q the regularised upper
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
        """Expected renewals in each coming year, among the assets now in service.

        Args:
            ages: The present ages in years, of single assets or of groups.
            years: How many years to forecast, from 1 to 2,000.
            counts: The number of assets, or their length or value, at each age; or one number for all. By default 1.
            repeat: Whether a renewed asset starts a new life and may be renewed again. By default each is renewed once,
                so that a long forecast adds up to the stock.

        Returns:
            An array with a value for each year. The first is for the next twelve months.

        Example:
            >>> hc.Weibull(2.5, 75).renewals([30, 60], 3, counts=[200, 100]).round(1).tolist()
            [4.1, 4.2, 4.2]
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
        """How many of the assets built so far are expected to have been replaced, year by year.

        Each asset counts once: the replacements are not followed.

        Args:
            built: The number built in each year, as a dict or Series by year, or a list that starts in year 0.
            until: The last year of the table. By default the last of `built`.

        Returns:
            A table with a row for each `year` from the first of `built`. It has the assets `built` so far, how many of
            them have been `replaced`, and their `share`.

        Example:
            >>> table = hc.Weibull(2.5, 75).replaced_share({1960: 100, 1980: 300}, until=2030)
            >>> round(float(table["share"].iloc[-1]), 2)
            0.37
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
