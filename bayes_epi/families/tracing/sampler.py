"""Fit the tracing model by Gibbs sampling of each person's hidden history."""

import math
import time
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayes_epi.core import limits
from bayes_epi.core.errors import InputError
from bayes_epi.core.progress import progress_bar, say
from bayes_epi.core.seeds import stream
from bayes_epi.families.tracing.fitting import NAMES, Sweeps
from bayes_epi.inference import groups
from bayes_epi.inference.diagnostics import Diagnostics, diagnose
from bayes_epi.inference.fit import FitSettings
from bayes_epi.observation import simulated as counts

if TYPE_CHECKING:
    from bayes_epi.families.tracing.family import TracingFamily

SWEEPS_A_DRAW = 10


def _checked(family: "TracingFamily", sweeps: Sweeps, attempt: int) -> Diagnostics:
    """Over the free parameters and, standing for the hidden histories, the total days that people were infectious."""
    free = {name: sweeps.values[..., k] for k, name in enumerate(NAMES) if not family.priors[name].prior.fixed}
    days = sweeps.infectious.sum(axis=-1)
    return diagnose(free | ({"infectious": days} if np.ptp(days) or not free else {}), 0, attempt)


def _posterior(family: "TracingFamily", sweeps: Sweeps) -> xr.Dataset:
    lead, records = ("chain", "draw"), family.records
    variables = {name: (lead, sweeps.values[..., k]) for k, name in enumerate(NAMES)}
    hidden = {"health": ((*lead, "person"), sweeps.health)}
    hidden |= {name: ((*lead, "date"), getattr(sweeps, name)) for name in ("infectious", "infections", "susceptible")}
    coords = dict(zip(lead, map(np.arange, sweeps.values.shape), strict=False))
    return xr.Dataset(variables | hidden, coords | {"person": records.people.astype(str), "date": records.dates})


class Gibbs:
    """An attempt that misses the convergence rule is followed by one three times as long."""

    def sample(
        self, family: "TracingFamily", settings: FitSettings, seed: int, progress: bool
    ) -> tuple[xr.DataTree, Diagnostics]:
        limits.enforce(settings.chains * settings.draws, limits.DRAWS, "draws", "A few thousand are enough.")
        rng, deadline = stream(seed, "fit"), time.monotonic() + (settings.time_limit or math.inf)
        for attempt in range(1, settings.attempts + 1):
            sizes = settings.draws, SWEEPS_A_DRAW * 3 ** (attempt - 1), settings.chains
            try:
                with progress_bar(f"Sampling the histories of {family.model.people:,} people", 1, progress):
                    sweeps = family.model.sample(*sizes, int(rng.integers(2**62)), settings.tune, deadline)
            except TimeoutError:
                if attempt > 1:
                    break
                raise InputError(
                    f"The fit had no draws after {settings.time_limit:g} seconds. Raise time_limit."
                ) from None
            diagnostics = _checked(family, sweeps, attempt)
            if diagnostics.converged:
                break
            if progress and attempt < settings.attempts:
                say(f"Not yet converged: {'; '.join(diagnostics.faults)}.")
        parts = groups.prior_checks(family, groups.PRIOR_DRAWS, stream(seed, "prior"))
        parts["posterior"] = _posterior(family, sweeps)
        rng = stream(seed, "posterior predictive")
        parts["posterior_predictive"] = counts.replicates(
            parts["posterior"], NAMES, lambda values: np.array([family.replicate(row, rng) for row in values])
        )
        return xr.DataTree.from_dict(parts), diagnostics
