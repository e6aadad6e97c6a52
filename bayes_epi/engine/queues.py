"""Stages of any duration, for compiled simulators. Each arrival is booked a day to leave, so nobody leaves twice.

A stage takes dozens of random numbers a day, too many to draw beforehand. They come from `engine.noise`, so
paths that share a key have common random numbers.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtri

from bayes_epi.core.threads import in_parallel, thread_count
from bayes_epi.engine.binomial import binomial
from bayes_epi.engine.noise import fork, inner, uniform, unit

_BITS = 13
_NORMALS = ndtri((np.arange(2**_BITS) + 0.5) / 2**_BITS).astype(np.float32)
_DRAWS_PER_THREAD = 200_000
_MANY = 1e15


@inner
def _normal(key: np.uint64) -> float:
    return float(_NORMALS[key >> np.uint64(64 - _BITS)])


@inner
def thin(people: float, probability: float, key: np.uint64) -> float:
    """A binomial count, at the quantile that `key` stands for."""
    return binomial(people, probability, _normal(key), unit(key))


@inner
def poisson(mean: float, key: np.uint64) -> float:
    return thin(_MANY, mean / _MANY, key) if mean > 0.0 else 0.0


@inner
def gamma(shape: float, key: np.uint64) -> float:
    """A gamma variate of scale 1, by Marsaglia and Tsang's method (2000). Shapes under 1 use their boost."""
    if shape <= 0.0:
        return 0.0
    boost = uniform(key, 0) ** (1.0 / shape) if shape < 1.0 else 1.0
    centre = shape + (shape < 1.0) - 1.0 / 3.0
    while True:
        normal, key = _normal(fork(key, 1)), fork(key, 2)
        cube = (1.0 + normal / math.sqrt(9.0 * centre)) ** 3
        if unit(key) < 1.0 - 0.0331 * normal**4 and cube > 0.0:
            return boost * centre * cube
        if cube > 0.0 and math.log(unit(key)) < normal**2 / 2 + centre * (1.0 - cube + math.log(cube)):
            return boost * centre * cube


@inner
def push(recent: Any, today: float) -> float:
    """Move every entry one place forward, with `today` last. Returns the one that drops off the front."""
    oldest = recent[0]
    for k in range(len(recent) - 1):
        recent[k] = recent[k + 1]
    recent[len(recent) - 1] = today
    return oldest


@inner
def serve(due: Any, arrivals: float, hazards: Any, key: np.uint64) -> float:
    """One day of a stage, where due[k] people leave in k days. Books the arrivals, and returns today's leavers."""
    for k in range(len(hazards)):
        if arrivals == 0.0:
            break
        if hazards[k] > 0.0:
            leaving = thin(arrivals, hazards[k], fork(key, k))
            due[k] += leaving
            arrivals -= leaving
    return push(due, 0.0)


@inner
def convolve(recent: Any, weights: Any) -> float:
    """The sum of weights[k] times the entry k places from the end."""
    total = 0.0
    for k in range(len(weights)):
        total += weights[k] * recent[len(recent) - 1 - k]
    return total


def over_paths(work: Callable[[int, int], None], paths: int, draws_per_path: int) -> None:
    """Call `work(first, last)` on runs of paths, in threads if there is enough to do."""
    threads = min(thread_count(), paths, paths * draws_per_path // _DRAWS_PER_THREAD)
    if threads < 2:
        work(0, paths)
        return
    ends = [paths * k // threads for k in range(threads + 1)]
    in_parallel(lambda run: work(*run), list(itertools.pairwise(ends)))
