"""One attempt at a posterior: by NUTS on the whitened density, or by PyMC where an unknown is discrete."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pymc as pm
from numpy.typing import NDArray

from bayes_epi.core.draws import flatten
from bayes_epi.core.progress import progress_bar
from bayes_epi.inference import whitening
from bayes_epi.inference.density import Density
from bayes_epi.inference.graphs import Values, starting_values
from bayes_epi.inference.nuts import Chains, sample_nuts
from bayes_epi.inference.target import Target

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Effort:
    """Each chain takes `tune` steps of warm-up, then keeps `draws` draws, one in every `thinning`.

    If it `extends` the attempt before, that one's chains may go on, and their draws count towards this one's.
    """

    chains: int
    tune: int
    draws: int
    target_accept: float
    max_depth: int
    thinning: int = 1
    extends: bool = False

    @property
    def steps(self) -> int:
        return self.chains * (self.tune + self.draws * self.thinning)


@dataclass(frozen=True)
class Attempt:
    free: Values
    """The kept draws, with chains joined."""
    statistics: dict[str, NDArray[Any]]
    """[chain, draw], before thinning."""


def _every(step: int, positions: Array) -> Array:
    return positions[:, step - 1 :: step]


class Nuts:
    """Finds the posterior's shape from its mode and a pilot run. Each attempt refines that from the run before."""

    def __init__(
        self, target: Target, first: Effort, rng: np.random.Generator, deadline: float, progress: bool
    ) -> None:
        self.density, self.rng, self.deadline = Density.of(target), rng, deadline
        self.size = self.density.size
        starts = [self.density.start, *map(self.density.position, target.other_starts())]
        self.whitening = whitening.heaviest_mode(self.density, starts, deadline)
        # Two draws for each parameter in all, unless the fit itself is to be short.
        draws = max(60, min(self.size, first.draws) // 2) * 4 // min(first.chains, 4)
        pilot = Effort(first.chains, tune=40, draws=draws, target_accept=0.7, max_depth=5)
        with progress_bar("Warming up", pilot.steps, progress) as done:
            scattered = whitening.scatter(self.density, self.whitening, rng, first.chains)
            self.latest = self._chains(pilot, scattered, np.empty((0, self.size)), done)
        self.thinning = 1

    def _chains(self, effort: Effort, starts: Array, earlier: Array, done: Callable[[float], None]) -> Chains:
        return sample_nuts(
            self.density,
            self.whitening,
            starts,
            earlier,
            tune=effort.tune,
            draws=effort.draws * effort.thinning,
            target_accept=effort.target_accept,
            max_depth=effort.max_depth,
            seed=int(self.rng.integers(2**63)),
            deadline=self.deadline,
            on_progress=done,
        )

    def _extended(self, effort: Effort, earlier: Array, done: Callable[[float], None]) -> Chains:
        """The latest chains, run on to the length of `effort`."""
        before, step = self.latest, self.thinning
        rest = replace(effort, thinning=effort.thinning - step)
        more = self._chains(rest, before.positions[:, -1], earlier, lambda made: done(made + effort.steps - rest.steps))
        positions = np.concatenate([before.positions, _every(step, more.positions)], axis=1)
        statistics = {name: np.hstack([x, more.statistics[name]]) for name, x in before.statistics.items()}
        return Chains(_every(effort.thinning // step, positions), statistics)

    def attempt(self, effort: Effort, done: Callable[[float], None]) -> Attempt:
        pooled = self.latest.positions.reshape(-1, self.size)
        earlier = pooled[:: max(1, len(pooled) // max(1000, 4 * self.size))]
        self.whitening = whitening.refine(self.density, self.whitening, earlier)
        if effort.extends:
            self.latest = self._extended(effort, earlier, done)
        else:
            chains = self._chains(effort, self.rng.choice(pooled, effort.chains, replace=False), earlier, done)
            self.latest = Chains(_every(effort.thinning, chains.positions), chains.statistics)
        self.thinning = effort.thinning
        return Attempt(self.density.constrain(self.latest.positions.reshape(-1, self.size)), self.latest.statistics)


class Compound:
    """`pm.sample`, which gives each discrete unknown a Gibbs or Metropolis step and the rest NUTS."""

    _STATISTICS = ("diverging", "tree_depth", "reached_max_treedepth", "n_steps", "step_size", "energy")

    def __init__(self, target: Target, rng: np.random.Generator, deadline: float) -> None:
        self.model, self.rng, self.deadline = target.pymc, rng, deadline
        self.start = {variable.name: x for variable, x in starting_values(self.model, target.start()).items()}
        self.size = sum(value.size for value in self.start.values())

    def attempt(self, effort: Effort, done: Callable[[float], None]) -> Attempt:
        draws, tune = effort.draws * effort.thinning, 5 * effort.tune  # there is no pilot run

        def watch(trace: object, draw: pm.sampling.parallel.Draw) -> None:
            done(effort.steps * (draw.chain + draw.draw_idx / (tune + draws)) / effort.chains)
            if time.monotonic() > self.deadline:
                raise TimeoutError

        nuts = {"target_accept": effort.target_accept, "max_treedepth": effort.max_depth}
        log = logging.getLogger("pymc")
        level = log.level
        log.setLevel(logging.ERROR)
        try:
            tree = pm.sample(
                draws,
                tune=tune,
                chains=effort.chains,
                cores=1,
                model=self.model,
                initvals=self.start,
                var_names=list(self.start),
                random_seed=self.rng,
                nuts_sampler="pymc",
                callback=watch,
                progressbar=False,
                compute_convergence_checks=False,
                **({"nuts": nuts} if self.model.continuous_value_vars else {}),
            )
        finally:
            log.setLevel(level)
        if (tree.posterior.sizes["chain"], tree.posterior.sizes["draw"]) != (effort.chains, draws):
            raise KeyboardInterrupt  # which PyMC caught
        kept = flatten(tree.posterior.isel(draw=slice(effort.thinning - 1, None, effort.thinning)))
        statistics = {name: tree.sample_stats[name].values for name in self._STATISTICS if name in tree.sample_stats}
        return Attempt({variable: kept[variable.name] for variable in self.model.free_RVs}, statistics)
