import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from bayes_epi.engine import Simulator, integrate
from bayes_epi.engine.binomial import binomial
from bayes_epi.families.seird.dynamics import DYNAMICS, PEOPLE


def scenario(draws, days, people=1e5, chance=0.3, transmission=1.8):
    values = dict.fromkeys(DYNAMICS.states, 0.0) | dict.fromkeys(DYNAMICS.parameters, chance)
    values |= {"susceptible": people, "latent": people // 100 + 1, "susceptible_at_start": people, "restriction": 1.0}
    values |= {"no_bed_mortality": 3.0, "beds": people / 500}
    daily = dict.fromkeys(DYNAMICS.inputs, chance) | {"transmission": transmission}
    return values | {name: np.full((draws, days), x) for name, x in daily.items()}


@pytest.mark.parametrize("people", [0, 1, 7, 40, 300, 10_000, 10_000_000])
@pytest.mark.parametrize("chance", [0.0, 1e-6, 0.004, 0.3, 0.5, 0.97, 1.0])
def test_flows_are_scipys_binomial_quantiles(people, chance):
    uniform = np.random.default_rng(1).random(2000)
    got = np.array([binomial(people, chance, z, u) for z, u in zip(stats.norm.ppf(uniform), uniform, strict=True)])
    exact = stats.binom.ppf(uniform, people, chance)
    assert np.abs(got - exact).max() <= 1
    assert np.mean(got != exact) <= (0 if people * chance * (1 - chance) < 10 else 0.01)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(1, 10**9), st.floats(0, 1), st.floats(0, 30))
def test_people_are_whole_conserved_and_never_negative(people, chance, transmission):
    simulator = Simulator(DYNAMICS, scenario(20, 60, people, chance, transmission), np.random.default_rng(0))
    counts = np.array(list(simulator.run(PEOPLE).values()))
    assert counts.min() >= 0
    assert (counts == counts.round()).all()
    assert (counts.sum(axis=0) == people + people // 100 + 1).all()


def test_results_do_not_depend_on_threads(monkeypatch):
    results = []
    for threads in "1", "3":
        monkeypatch.setenv("BAYES_EPI_THREADS", threads)
        results.append(Simulator(DYNAMICS, scenario(3000, 60), np.random.default_rng(0)).run(["deaths"])["deaths"])
    np.testing.assert_array_equal(*results)
    assert results[0].std(axis=0).max() > 0


def test_a_large_population_follows_the_fitted_equations():
    random = Simulator(DYNAMICS, scenario(200, 50, 1e7), np.random.default_rng(0)).run(["infections", "deaths"])
    mean = integrate(DYNAMICS, scenario(1, 50, 1e7))
    for name, paths in random.items():
        np.testing.assert_allclose(paths.mean(axis=0), mean[name].eval(mode="FAST_COMPILE")[0], rtol=0.005, atol=1)


def test_deaths_rise_when_beds_run_out():
    def deaths(beds):
        values = scenario(100, 80, chance=0.1, transmission=3) | {"beds": beds}
        return Simulator(DYNAMICS, values, np.random.default_rng(0)).run(["deaths"])["deaths"].sum()

    assert deaths(1.0) > 1.3 * deaths(1e9)
