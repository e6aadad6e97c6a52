"""A normal approximation to the posterior, which whitens it for the sampler as a dense mass matrix would.

Epidemic posteriors are long thin ridges. Left to find their shape alone, each chain spends several times longer
warming up than sampling. Here the curvature at the mode gives a first shape, and the chains' pooled draws refine it.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bayes_epi.core.errors import InputError
from bayes_epi.inference.density import Density

Matrix = NDArray[np.float64]
_LONGEST_STEP = 0.5
_FLATTEST = 0.5
"""The least curvature assumed: no direction of the first approximation is much wider than a prior on the log scale."""


@dataclass(frozen=True)
class Whitening:
    """position = centre + scale @ standard normal."""

    centre: Matrix
    scale: Matrix


def _power(matrix: Matrix, exponent: float) -> Matrix:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * values**exponent @ vectors.T


def _curvature(density: Density, position: Matrix) -> tuple[Matrix, Matrix]:
    """Eigenvalues, made positive, and eigenvectors of the Hessian by finite differences."""
    gradient = density(position)[1]
    hessian = np.array([gradient - density(position + step)[1] for step in 1e-6 * np.eye(density.size)]) / 1e-6
    hessian[(density.held | density.held[:, None]) & ~np.eye(density.size, dtype=bool)] = 0.0
    values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
    return np.maximum(np.abs(values), _FLATTEST), vectors


def _newton_step(density: Density, position: Matrix, values: Matrix, vectors: Matrix) -> tuple[Matrix, float]:
    """The least damped step that is short and goes uphill: where it ends, and what it gains."""
    height, gradient = density(position)
    slopes = vectors.T @ np.where(density.held, 0.0, gradient)
    for damping in 4.0 ** np.arange(15) - 1:
        move = vectors @ (slopes / (values + damping))
        if np.abs(move).max() < _LONGEST_STEP and (gain := density(position + move)[0] - height) > 0:
            return position + move, gain
    return position, 0.0


def climb(density: Density, position: Matrix, deadline: float = np.inf) -> Whitening:
    """Damped Newton steps towards a mode. Returns the Laplace approximation there.

    A Hessian costs one gradient for each parameter, so a large model takes fewer, and several steps with each.
    """
    if not np.isfinite(density(position)[0]):
        raise InputError(
            "The data is impossible at the centre of the priors. Check the population and any fixed priors."
        )
    steps_each = max(1, density.size // 80)
    for _ in range(max(30 // steps_each, 6)):
        values, vectors = _curvature(density, position)
        gained = 0.0
        for _ in range(steps_each):
            position, gain = _newton_step(density, position, values, vectors)
            gained += gain
        if gained < 0.05 or time.monotonic() > deadline:
            break
    return Whitening(position, vectors / np.sqrt(values))


def heaviest_mode(density: Density, starts: Sequence[Matrix], deadline: float = np.inf) -> Whitening:
    """Climb from each start, and keep the mode that holds the most mass by Laplace's approximation."""
    possible = [start for start in starts if np.isfinite(density(start)[0])] or starts[:1]
    found = [climb(density, start, deadline) for start in possible]
    return max(found, key=lambda whitening: density(whitening.centre)[0] + np.linalg.slogdet(whitening.scale)[1])


def refine(density: Density, whitening: Whitening, positions: Matrix) -> Whitening:
    """The whitening that best matches both the spread of `positions` and that of their gradients.

    It is the geometric mean of the one's covariance and the other's inverse, which is exact for a normal posterior from
    few draws. With fewer draws than dimensions, the old one fills in.
    """
    centre = positions.mean(axis=0)
    white = np.linalg.solve(whitening.scale, (positions - centre).T).T
    slopes = np.array([density(position)[1] for position in positions]) @ whitening.scale
    spread, steepness = ((x.T @ x + 5 * np.eye(density.size)) / (len(x) + 5) for x in (white, slopes))
    root, inverse_root = _power(steepness, 0.5), _power(steepness, -0.5)
    return Whitening(
        centre, whitening.scale @ _power(inverse_root @ _power(root @ spread @ root, 0.5) @ inverse_root, 0.5)
    )


def scatter(density: Density, whitening: Whitening, rng: np.random.Generator, count: int) -> Matrix:
    """Starting points around the centre, each drawn in until it is about as likely as a posterior draw."""
    floor = density(whitening.centre)[0] - 2 * density.size - 10
    points = []
    for offset in rng.standard_normal((count, density.size)) @ whitening.scale.T:
        while density(whitening.centre + offset)[0] < floor:
            offset = 0.7 * offset
        points.append(whitening.centre + offset)
    return np.array(points)
