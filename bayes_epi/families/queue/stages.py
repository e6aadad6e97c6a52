"""What follows from the two durations. Arruda and others call the latency σ and the infectious period γ.

Someone infected on day t becomes infectious during day t + σ and is removed during day t + σ + γ. Infections on a day
come from those who are infectious as it begins, so each person transmits on γ days.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayes_epi.engine.durations import mean_days, staying


@dataclass(frozen=True, eq=False)
class Stages:
    latency: NDArray[np.float64]
    infectious_period: NDArray[np.float64]

    @cached_property
    def infected(self) -> NDArray[np.float64]:
        """The chance of being exposed or infectious 0, 1, 2 and more days after infection, at the day's end."""
        return staying(np.convolve(self.latency, self.infectious_period))

    @cached_property
    def profile(self) -> NDArray[np.float64]:
        """The share of a person's transmission that falls 1, 2, 3 and more days after their infection."""
        return np.convolve(self.latency, staying(self.infectious_period)) / mean_days(self.infectious_period)

    @property
    def generation_time(self) -> float:
        return 1 + mean_days(self.profile)

    @property
    def days_infected(self) -> float:
        return float(self.infected.sum())

    def growth_rate(self, reproduction_number: Any) -> Any:
        """The steady daily growth at a given R: Newton's method on the Euler-Lotka equation, in PyTensor."""
        ages = np.arange(1.0, len(self.profile) + 1)
        rate = pt.log(reproduction_number) / self.generation_time
        for _ in range(4):
            discounted = self.profile * pt.exp(-rate * ages)
            total = discounted.sum()
            rate = rate + pt.log(reproduction_number * total) * total / (discounted * ages).sum()
        return rate
