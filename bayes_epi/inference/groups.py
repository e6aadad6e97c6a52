"""Draws as the groups of an ArviZ DataTree."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from pytensor.graph.basic import Variable

from bayes_epi.families.base import Family
from bayes_epi.inference.density import pointwise
from bayes_epi.inference.graphs import Evaluator, draw_given, draw_prior, over_draws

PRIOR_DRAWS = 200
Given = Mapping[Variable, NDArray[Any]]


def _labelled(family: Family, arrays: Mapping[str, NDArray[Any]], chains: int | None) -> xr.Dataset:
    """Arrays [draw, ...], or with no `chains` plain arrays, under the model's dimension names."""
    model, variables = family.pymc, {}
    lead = ("chain", "draw") if chains else ()
    for name, array in arrays.items():
        array = array.reshape(chains, -1, *array.shape[1:]) if chains else array
        dims = model.named_vars_to_dims.get(name) or [f"{name}_dim_{k}" for k in range(array.ndim - len(lead))]
        variables[name] = ((*lead, *dims), array)
    dataset = xr.Dataset(variables)
    coords: dict[Any, Any] = {
        dim: np.array(model.coords.get(dim) or range(size)) for dim, size in dataset.sizes.items()
    }
    if "observation" in coords:
        table = family.observations
        coords |= {
            "signal": ("observation", table["signal"].to_numpy(str)),
            "reported_on": ("observation", table["date"]),
        }
    return dataset.assign_coords(coords)


def _with_deterministics(family: Family, free: Given, chains: int) -> xr.Dataset:
    derived = dict(zip(family.pymc.deterministics, over_draws(family.pymc.deterministics, free), strict=True))
    return _labelled(family, {variable.name: values for variable, values in {**free, **derived}.items()}, chains)


def _predictive(family: Family, free: Given, chains: int, rng: np.random.Generator) -> xr.Dataset:
    return _labelled(
        family, {variable.name: draw_given(variable, free, rng) for variable in family.pymc.observed_RVs}, chains
    )


def _observed(family: Family) -> xr.Dataset:
    observed = family.pymc.observed_RVs
    values = Evaluator([family.pymc.rvs_to_values[variable] for variable in observed])((), np.random.default_rng(0))
    return _labelled(family, {variable.name: np.asarray(x) for variable, x in zip(observed, values, strict=True)}, None)


def posterior(
    family: Family, free: Given, chains: int, statistics: Mapping[str, NDArray[Any]]
) -> dict[str, xr.Dataset]:
    return {
        "posterior": _with_deterministics(family, free, chains),
        "sample_stats": _labelled(family, {name: values.ravel() for name, values in statistics.items()}, chains),
    }


def posterior_checks(family: Family, free: Given, chains: int, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    if not (observed := family.pymc.observed_RVs):
        return {}
    terms = over_draws([pointwise(family.pymc, variable) for variable in observed], free)
    return {
        "posterior_predictive": _predictive(family, free, chains, rng),
        "log_likelihood": _labelled(family, {v.name: x for v, x in zip(observed, terms, strict=True)}, chains),
    }


def prior_checks(family: Family, draws: int, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    free = draw_prior(family.pymc, draws, rng)
    parts = {"prior": _with_deterministics(family, free, 1)}
    if family.pymc.observed_RVs:
        parts |= {"prior_predictive": _predictive(family, free, 1, rng), "observed_data": _observed(family)}
    return parts
