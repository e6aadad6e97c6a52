"""Binomial flows by inverting the distribution function, so that policies can share their random numbers."""

import math
from typing import Any

import numba
import numpy as np

from bayes_epi.engine.jit import OPTIONS

EXACT_BELOW_VARIANCE = 10.0


@numba.njit(**OPTIONS)
def _by_search(people: float, probability: float, uniform: float) -> float:
    flipped = probability > 0.5
    if flipped:
        probability, uniform = 1.0 - probability, 1.0 - uniform
    count = 0.0
    # No event is certain when the uniform falls under Bernoulli's bound on (1 - p)^n, which saves the logarithm.
    if uniform > 1.0 - people * probability:
        odds = probability / (1.0 - probability)
        # log1p is several times slower than log, and for a tiny probability two terms of its series do as well.
        log_none = math.log(1.0 - probability) if probability > 1e-6 else -probability * (1.0 + probability / 2)
        mass = math.exp(people * log_none)
        uniform -= mass
        while uniform > 0.0 and count < people and mass > 1e-18:
            mass *= odds * (people - count) / (count + 1.0)
            count += 1.0
            uniform -= mass
    return people - count if flipped else count


@numba.njit(inline="always", **OPTIONS)
def _by_expansion(people: float, probability: float, normal: float) -> float:
    square, spread = normal * normal, probability * (1.0 - probability)
    variance = people * spread
    second = normal * (square * (-1.0 - 2.0 * spread) + 14.0 * spread - 2.0) * (1.0 / 72.0)
    first = (1.0 - 2.0 * probability) * (square - 1.0) * (1.0 / 6.0)
    count = np.floor(people * probability + first + (variance * normal + second) / math.sqrt(variance) + 0.5)
    count = count if count > 0.0 else 0.0
    return count if count < people else people


@numba.njit(**OPTIONS)
def binomial(people: float, probability: float, normal: float, uniform: float) -> float:
    """The `uniform` quantile of Binomial(people, probability); `normal` is the same quantile of a standard normal.

    Exact at small variance. Above it, a second-order Cornish-Fisher expansion with a correction for rounding.
    """
    if people * probability * (1.0 - probability) < EXACT_BELOW_VARIANCE:
        return _by_search(people, min(max(probability, 0.0), 1.0), uniform)
    return _by_expansion(people, probability, normal)


@numba.njit(**OPTIONS)
def binomials(
    paths: int, people: Any, probability: Any, normal: Any, uniform: Any, at: Any, flow: int, out: Any
) -> None:
    """`binomial` for many paths, given pointers. Path k's noise is at `at[k] + flow`.

    The expansion is computed for all of them, in a loop without branches that runs several at a time.
    """
    for k in range(paths):
        out[k] = normal[at[k] + flow]
    small = 0
    for k in range(paths):
        out[k] = _by_expansion(people[k], probability[k], out[k])
        small += people[k] * probability[k] * (1.0 - probability[k]) < EXACT_BELOW_VARIANCE
    for k in range(paths if small else 0):
        if people[k] * probability[k] * (1.0 - probability[k]) < EXACT_BELOW_VARIANCE:
            out[k] = _by_search(people[k], min(max(probability[k], 0.0), 1.0), uniform[at[k] + flow])
