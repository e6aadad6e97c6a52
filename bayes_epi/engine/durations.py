"""Whole days spent in a stage: a Delay that can also name its distribution."""

import math
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator
from scipy import optimize, special

from bayes_epi.observation.delay import Delay

_TAIL = 0.001
LONGEST = 400


def _weibull_shape(variation: float) -> float:
    def gap(shape: float) -> float:
        return special.gammaln(1 + 2 / shape) - 2 * special.gammaln(1 + 1 / shape) - math.log1p(variation**2)

    return optimize.brentq(gap, 0.01, 1e7)


class Duration(Delay):
    """A gamma, lognormal or Weibull with this `mean` and `sd`, rounded to days; a geometric on 1, 2, 3 and on with
    this `mean`; or `probabilities` for days 0, 1, 2 and on."""

    distribution: Literal["gamma", "lognormal", "weibull", "geometric"] | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_delay(cls, value: Any) -> Any:
        return value.model_dump() if isinstance(value, Delay) else value

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.mean is None and self.probabilities is None:
            raise ValueError("a duration needs a mean, or probabilities.")
        if self.distribution == "geometric":
            if self.sd is not None or not self.mean or self.mean < 1:
                raise ValueError("a geometric duration takes only a mean, of 1 day or more.")
        elif self.distribution and not (self.mean and self.sd and self.sd >= 0.01):
            raise ValueError(f"a {self.distribution} duration takes a mean above 0 and an sd of 0.01 or more.")
        if len(self.pmf) > LONGEST:
            raise ValueError(f"this duration can last past the limit of {LONGEST} days. Give a smaller mean or sd.")
        return self

    @property
    def pmf(self) -> NDArray[np.float64]:
        """The probability of each number of days. The far tail of a named distribution is cut off."""
        if self.distribution in (None, "gamma"):
            return np.trim_zeros(super().pmf, "b")
        mean, sd, edges = self.mean or 1.0, self.sd or 1.0, np.arange(LONGEST + 1) + 0.5
        if self.distribution == "geometric":
            survival = (1 - 1 / mean) ** np.floor(edges)
        elif self.distribution == "lognormal":
            sigma = math.sqrt(math.log1p((sd / mean) ** 2))
            survival = special.ndtr((np.log(mean / edges) - sigma**2 / 2) / sigma)
        else:
            shape = _weibull_shape(sd / mean)
            with np.errstate(over="ignore"):
                survival = np.exp(-((edges * special.gamma(1 + 1 / shape) / mean) ** shape))
        mass = -np.diff(survival, prepend=1.0)[: np.count_nonzero(survival > _TAIL) + 1]
        return mass / mass.sum()


def mean_days(pmf: NDArray[np.float64]) -> float:
    return float(pmf @ np.arange(len(pmf)))


def staying(pmf: NDArray[np.float64]) -> NDArray[np.float64]:
    """The chance of still being in the stage at the end of day 0, 1, 2 and on. It adds up to the mean."""
    return np.cumsum(pmf[::-1])[::-1][1:]


def hazards(pmf: NDArray[np.float64]) -> NDArray[np.float64]:
    """The chance of leaving on each day, for someone who has not left before. The last is 1."""
    return pmf / np.cumsum(pmf[::-1])[::-1]
