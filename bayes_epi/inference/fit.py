"""Fit a family: sample, check, and try harder until the convergence rule is met."""

import math
import time
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from pydantic import Field
from pytensor.tensor.type import TensorType
from threadpoolctl import threadpool_limits

from bayes_epi.core import limits
from bayes_epi.core.errors import InputError
from bayes_epi.core.progress import progress_bar, say
from bayes_epi.core.seeds import stream
from bayes_epi.core.settings import Settings
from bayes_epi.inference import groups
from bayes_epi.inference.attempts import Attempt, Compound, Effort, Nuts
from bayes_epi.inference.conflict import conflict_advice
from bayes_epi.inference.diagnostics import MIN_ESS, NOTABLE_SATURATION, Diagnostics, diagnose
from bayes_epi.inference.target import Target

_FIRST_DEPTH, _GREATEST_DEPTH = 8, 10
_FAR_APART = 1.1
"""An R-hat."""


class FitSettings(Settings):
    chains: int = Field(default=4, ge=2, le=64)
    draws: int = Field(
        default=750, ge=10, description="Draws kept for each chain. A longer attempt is thinned to this."
    )
    tune: int = Field(
        default=100, ge=20, le=limits.DRAWS, description="Warm-up steps for each chain, after a shared pilot run."
    )
    target_accept: float = Field(default=0.9, gt=0, lt=1)
    attempts: int = Field(
        default=4, ge=1, le=8, description="Tries at the convergence rule, each longer or more careful."
    )
    time_limit: float | None = Field(default=None, gt=0, description="Seconds after which sampling stops.")


class _Result(NamedTuple):
    attempt: Attempt
    diagnostics: Diagnostics
    log_densities: dict[str, xr.Dataset]


def _diagnosed(attempt: Attempt, effort: Effort, number: int) -> Diagnostics:
    by_chain = {variable.name: x.reshape(effort.chains, effort.draws, -1) for variable, x in attempt.free.items()}
    diagnostics = diagnose(by_chain, int(np.sum(attempt.statistics.get("diverging", 0))), number)
    return replace(diagnostics, saturated=float(np.mean(attempt.statistics.get("reached_max_treedepth", 0))))


def _far_short(effort: Effort, diagnostics: Diagnostics) -> bool:
    """Whether the chains move so slowly that twice the length would not do: an ESS under 200, by default."""
    return min(diagnostics.min_ess_bulk, diagnostics.min_ess_tail) < min(MIN_ESS / 2, effort.chains * effort.draws / 15)


def _most_thinning(settings: FitSettings) -> int:
    return 2**settings.attempts if settings.attempts > 1 else 1


def _harder(effort: Effort, diagnostics: Diagnostics, settings: FitSettings) -> Effort:
    """Smaller steps after divergences; a longer run, with room for longer trajectories, after poor mixing.

    Chains that only need to be longer go on. Those that diverged, or are far apart, begin again.
    """
    thinning, target_accept, max_depth = effort.thinning, effort.target_accept, effort.max_depth
    if diagnostics.divergences:
        target_accept = 1 - (1 - target_accept) / 3
    if not diagnostics.mixed:
        thinning = min(thinning * (4 if _far_short(effort, diagnostics) else 2), _most_thinning(settings))
        if diagnostics.saturated >= NOTABLE_SATURATION:
            max_depth = min(max_depth + 1, _GREATEST_DEPTH)
    extends = thinning > effort.thinning and not diagnostics.divergences and diagnostics.max_rhat < _FAR_APART
    tune = settings.tune if extends else min(effort.tune + settings.tune, 3 * settings.tune)
    return Effort(effort.chains, tune, effort.draws, target_accept, max_depth, thinning, extends)


def _thinned(statistics: dict[str, NDArray[Any]], draws: int) -> dict[str, NDArray[Any]]:
    """A kept draw is flagged, as diverging for instance, if any that it stands for was."""
    blocks = {name: values.reshape(len(values), draws, -1) for name, values in statistics.items()}
    return {name: block.any(axis=-1) if block.dtype == bool else block[..., -1] for name, block in blocks.items()}


def _sample(family: Target, settings: FitSettings, seed: int, progress: bool, checks: bool) -> _Result:
    """The first attempt that converges, or the last that was finished."""
    rng, deadline = stream(seed, "fit"), time.monotonic() + (settings.time_limit or math.inf)
    effort = Effort(settings.chains, settings.tune, settings.draws, settings.target_accept, _FIRST_DEPTH)
    last: _Result | None = None
    try:
        if family.pymc.discrete_value_vars:
            method: Nuts | Compound = Compound(family, rng, deadline)
        else:
            method = Nuts(family, effort, rng, deadline, progress)
        for number in range(1, settings.attempts + 1):
            label = f"Sampling {method.size} parameters" + (f", attempt {number}" if number > 1 else "")
            with progress_bar(label, effort.steps, progress) as done:
                attempt = method.attempt(effort, done)
            diagnostics = _diagnosed(attempt, effort, number)
            densities = groups.log_densities(family, attempt.free, settings.chains) if checks else {}
            if "log_likelihood" in densities:
                advice = conflict_advice(family, attempt.free, densities["log_likelihood"], diagnostics.converged)
                diagnostics = replace(diagnostics, advice=advice)
            last = _Result(attempt, diagnostics, densities)
            hopeless = effort.thinning == _most_thinning(settings) and _far_short(effort, diagnostics)
            if diagnostics.converged or hopeless:
                break
            if progress and number < settings.attempts:
                say(f"Not yet converged: {'; '.join(diagnostics.faults)}. {diagnostics.advice}".strip())
                say("Trying again. Ctrl-C stops, and keeps the draws so far.")
            effort = _harder(effort, diagnostics, settings)
    except KeyboardInterrupt:
        if last is None:
            raise
        last = last._replace(diagnostics=replace(last.diagnostics, interrupted=True))
    except TimeoutError:
        pass
    if last is None:
        raise InputError(f"The fit had no draws after {settings.time_limit:g} seconds. Raise time_limit.")
    return last


def fit(
    family: Target, settings: FitSettings, seed: int, progress: bool = True, checks: bool = True
) -> tuple[xr.DataTree, Diagnostics]:
    """The posterior and its diagnostics. `checks` adds the prior, both predictives and the log densities."""
    limits.enforce(settings.chains * settings.draws, limits.DRAWS, "draws", "A few thousand are enough.")
    if not family.pymc.free_RVs:
        raise InputError("The model needs at least one parameter that is not fixed.")
    if not all(isinstance(variable.type, TensorType) for variable in family.pymc.basic_RVs):
        raise InputError("Variables from pymc.dims cannot be fitted. Use PyMC's ordinary distributions, with dims=.")
    # Threads gain nothing on matrices this small, and their number would change the last bits of a result.
    with threadpool_limits(1):
        attempt, diagnostics, densities = _sample(family, settings, seed, progress, checks)
    parts = groups.posterior(family, attempt.free, settings.chains, _thinned(attempt.statistics, settings.draws))
    if checks:
        parts |= densities
        parts |= groups.posterior_predictive(
            family, attempt.free, settings.chains, stream(seed, "posterior predictive")
        )
        parts |= groups.prior_checks(family, groups.PRIOR_DRAWS, stream(seed, "prior"))
    return xr.DataTree.from_dict(parts), diagnostics
