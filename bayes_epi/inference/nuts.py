"""Run chains of the No-U-Turn sampler on a Density: tune them together, then draw."""

import time
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from bayes_epi.core.threads import thread_count
from bayes_epi.inference.density import Density
from bayes_epi.inference.trajectory import STATISTICS, advance
from bayes_epi.inference.whitening import Whitening, refine

Array = NDArray[np.float64]
_TUNING_BLOCK = 4
"""Each chain's draws between changes to the step size."""
_BLOCK_SECONDS = 0.25
"""Roughly how often drawing stops, to show progress and to notice a deadline or Ctrl-C. It changes no draw."""
_KINDS = {"diverging": bool, "reached_max_treedepth": bool, "tree_depth": int, "n_steps": int}


@dataclass(frozen=True)
class Chains:
    positions: Array
    """[chain, draw, parameter], on the unbounded scale."""
    statistics: dict[str, NDArray[Any]]
    """[chain, draw], under ArviZ's names."""


class _Ensemble:
    """Chains that share their whitening and step size. `watch` is told the draws made so far, and may raise."""

    def __init__(
        self,
        density: Density,
        starts: Array,
        max_depth: int,
        rng: np.random.Generator,
        pool: Executor,
        watch: Callable[[int], None],
    ) -> None:
        self.density, self.max_depth, self.pool, self.watch = density, max_depth, pool, watch
        self.rngs, self.made, self.step = rng.spawn(len(starts)), 0, density.size**-0.25
        self.centre, self.lower, self.white = np.zeros(density.size), np.eye(density.size), starts

    def whiten(self, whitening: Whitening) -> None:
        """The scale is made triangular and held in single precision, so that it stays in the processor's cache.

        That loses nothing: any fixed matrix is a valid change of coordinates, and the sums are in double precision.
        """
        positions, lower = self.positions(self.white), np.linalg.qr(whitening.scale.T, mode="r").T.astype(np.float32)
        self.centre, self.lower, self.rows = (
            whitening.centre.copy(),
            lower.astype(float),
            lower[np.tril_indices(len(lower))],
        )
        self.white = linalg.solve_triangular(self.lower, (positions - self.centre).T, lower=True).T.copy()

    def positions(self, white: Array) -> Array:
        return self.centre + white @ self.lower.T

    def run(self, count: int) -> tuple[Array, Array]:
        """The next whitened draws [chain, draw, parameter], and their statistics."""
        chains, size = self.white.shape
        draws, statistics = np.empty((chains, count, size)), np.empty((chains, count, len(STATISTICS)))

        def one(k: int) -> None:
            target = (self.density.address, self.density.context, self.centre, self.rows, np.empty((3, size)))
            advance(target, self.white[k], self.step, self.max_depth, self.rngs[k], draws[k], statistics[k])

        list(self.pool.map(one, range(chains)))
        self.white, self.made = draws[:, -1].copy(), self.made + chains * count
        self.watch(self.made)
        return draws, statistics

    def tune(self, count: int, target_accept: float) -> Array:
        """Steer the step size towards `target_accept` in ever smaller moves. Returns the positions visited."""
        visited, log_steps = [], []
        for block, made in enumerate(range(0, count, _TUNING_BLOCK)):
            draws, statistics = self.run(min(_TUNING_BLOCK, count - made))
            rejected = 1 - statistics[..., STATISTICS.index("acceptance_rate")].mean()
            # The share rejected grows about as the square of the step.
            too_many = np.clip(rejected / (1 - target_accept) - 1, -1, 3)
            self.step = min(self.step * np.exp(-too_many / 2 / (1 + block) ** 0.6), 2.0)
            visited.append(self.positions(draws))
            log_steps.append(np.log(self.step))
        self.step = float(np.exp(np.mean(log_steps[len(log_steps) // 2 :])))
        return np.concatenate(visited, axis=1)

    def draw(self, count: int) -> Chains:
        blocks, made, length = [], 0, 1
        while made < count:
            began = time.monotonic()
            blocks.append(self.run(min(length, count - made)))
            made += length
            if time.monotonic() - began < _BLOCK_SECONDS:
                length *= 2
        white, rows = (np.concatenate(parts, axis=1) for parts in zip(*blocks, strict=True))
        statistics: dict[str, NDArray[Any]] = {
            name: rows[..., k].astype(_KINDS.get(name, float)) for k, name in enumerate(STATISTICS)
        }
        return Chains(self.positions(white), statistics | {"step_size": np.full(rows.shape[:2], self.step)})


def sample_nuts(
    density: Density,
    whitening: Whitening,
    starts: Array,
    earlier: Array,
    *,
    tune: int,
    draws: int,
    target_accept: float,
    max_depth: int,
    seed: int,
    deadline: float = np.inf,
    on_progress: Callable[[float], None] = lambda done: None,
) -> Chains:
    """One chain from each of `starts`. Raises TimeoutError once `time.monotonic()` passes `deadline`.

    Part way through tuning, the whitening is refined from the draws so far and any `earlier` ones [draw, parameter].
    """

    def watch(made: int) -> None:
        on_progress(made)
        if time.monotonic() > deadline:
            raise TimeoutError

    rng = np.random.default_rng(seed)
    with ThreadPoolExecutor(min(len(starts), thread_count())) as pool:
        ensemble = _Ensemble(density, starts, max_depth, rng, pool, watch)
        ensemble.whiten(whitening)
        first = tune * 3 // 5
        visited = ensemble.tune(first, target_accept)[:, first // 4 :]
        ensemble.whiten(refine(density, whitening, np.vstack([earlier, *visited])))
        ensemble.tune(tune - first, target_accept)
        return ensemble.draw(draws)
