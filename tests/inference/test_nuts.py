"""The sampler against distributions that are known exactly."""

import numpy as np
import pymc as pm
import pytest
from arviz_stats.base import array_stats
from scipy import stats

from bayes_epi.inference import nuts
from bayes_epi.inference.density import Density
from bayes_epi.inference.whitening import Whitening

LEVELS = (0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98)


def sample(build, draws=5000, tune=100, target_accept=0.8, seed=1):
    with pm.Model() as model:
        build()
    density = Density(model)
    unit = Whitening(np.zeros(density.size), np.eye(density.size))
    starts, earlier = np.tile(density.start, (4, 1)), np.empty((0, density.size))
    settings = {"tune": tune, "draws": draws, "target_accept": target_accept, "max_depth": 8, "seed": seed}
    return nuts.sample_nuts(density, unit, starts, earlier, **settings)


def assert_uniform(ranks, precision):
    """Each level of ranks[chain, draw] within four Monte Carlo errors, which are themselves under `precision`."""
    for level in LEVELS:
        below = (ranks < level).astype(float)
        error = np.sqrt(level * (1 - level) / array_stats.ess(below, method="mean", chain_axis=0, draw_axis=1))
        assert error < precision
        assert abs(below.mean() - level) < 4 * error, level


def test_a_correlated_normal_and_the_rate_of_acceptance():
    def build():
        pm.Normal("y", 3 * pm.Normal("x", 1, 2, shape=5), 0.5)

    chains = sample(build)
    x, y = chains.positions[..., 0], chains.positions[..., 5]
    assert_uniform(stats.norm.cdf(x, 1, 2), 0.006)
    assert_uniform(stats.norm.cdf(y, 3 * x, 0.5), 0.006)
    assert chains.statistics["acceptance_rate"].mean() == pytest.approx(0.8, abs=0.06)
    assert not chains.statistics["diverging"].any()


def test_the_neck_of_a_funnel_is_explored_as_often_as_it_should_be():
    def build():
        pm.Normal("x", 0, pm.math.exp(pm.Normal("log_scale", 0, 1.2)), shape=2)

    chains = sample(build, draws=40_000)
    log_scale, x = chains.positions[..., 0], chains.positions[..., 1]
    assert_uniform(stats.norm.cdf(log_scale, 0, 1.2), 0.01)
    assert_uniform(stats.norm.cdf(x, 0, np.exp(log_scale)), 0.01)
    assert chains.statistics["diverging"].mean() < 1e-3


def test_halved_steps_leave_a_skewed_distribution_as_it_is():
    """The log of a gamma has a wall on its right. With steps this long, most trajectories are halved there."""
    chains = sample(lambda: pm.Gamma("x", 0.5, 1), draws=50_000, target_accept=0.4)
    assert (chains.statistics["n_steps"] >= 2 ** chains.statistics["tree_depth"]).mean() > 0.3
    assert_uniform(stats.gamma.cdf(np.exp(chains.positions[..., 0]), 0.5), 0.005)


def test_a_cliff_that_no_step_can_follow_is_a_divergence():
    def build():
        pm.Potential("cliff", pm.math.switch(pm.Normal("x") > 1, -np.inf, 0.0))

    chains = sample(build)
    assert chains.statistics["diverging"].any()
    assert_uniform(stats.norm.cdf(chains.positions[..., 0]) / stats.norm.cdf(1), 0.02)


def test_draws_do_not_depend_on_threads_or_on_how_often_progress_is_shown(monkeypatch):
    first = sample(lambda: pm.StudentT("x", 4, shape=3), draws=50)
    monkeypatch.setenv("BAYES_EPI_THREADS", "1")
    monkeypatch.setattr(nuts, "_BLOCK_SECONDS", 0.0)
    np.testing.assert_array_equal(first.positions, sample(lambda: pm.StudentT("x", 4, shape=3), draws=50).positions)


def test_a_fit_copes_with_scales_far_from_one(own_model):
    scales = np.array([1e-4, 1.0, 1e3])
    run = own_model(lambda: pm.Normal("y", pm.Normal("x", 0, scales), scales, observed=np.zeros(3))).fit(
        seed=1, progress=False
    )
    assert run.converged
    np.testing.assert_allclose(run.idata.posterior["x"].std(("chain", "draw")), scales / 2**0.5, rtol=0.08)
