"""Binomial flows by inverting the distribution function, so that policies can share their random numbers."""

import math

import numba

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
        mass = math.exp(people * math.log1p(-probability))
        uniform -= mass
        while uniform > 0.0 and count < people and mass > 1e-18:
            mass *= odds * (people - count) / (count + 1.0)
            count += 1.0
            uniform -= mass
    return people - count if flipped else count


@numba.njit(**OPTIONS)
def binomial(people: float, probability: float, normal: float, uniform: float) -> float:
    """The `uniform` quantile of Binomial(people, probability); `normal` is the same quantile of a standard normal.

    Exact at small variance. Above it, a second-order Cornish-Fisher expansion with a correction for rounding.
    """
    mean = people * probability
    variance = mean * (1.0 - probability)
    if variance < EXACT_BELOW_VARIANCE:
        return _by_search(people, min(max(probability, 0.0), 1.0), uniform)
    square, spread = normal * normal, probability * (1.0 - probability)
    second = normal * (square * (-1.0 - 2.0 * spread) + 14.0 * spread - 2.0) * (1.0 / 72.0)
    first = (1.0 - 2.0 * probability) * (square - 1.0) * (1.0 / 6.0)
    quantile = mean + first + (variance * normal + second) / math.sqrt(variance)
    return min(max(float(math.floor(quantile + 0.5)), 0.0), people)
