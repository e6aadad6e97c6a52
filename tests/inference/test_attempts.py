"""Retries, and what the diagnostics say of them."""

import _thread
import itertools
import signal

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayes_epi as be
from bayes_epi.inference import attempts, fit, nuts
from bayes_epi.inference.diagnostics import Diagnostics, diagnose

pytestmark = pytest.mark.filterwarnings("ignore::bayes_epi.ConvergenceWarning")
TOO_SHORT = {"seed": 1, "progress": False, "draws": 30}


@pytest.fixture
def model(own_model):
    return own_model(lambda: pm.Normal("y", pm.Normal("x", shape=3), 1, observed=[0.0, 1, 2]))


def interrupt_attempt(monkeypatch, number):
    calls, attempt = iter(range(1, 9)), attempts.Nuts.attempt

    def interrupted(*arguments):
        if next(calls) == number:
            raise KeyboardInterrupt
        return attempt(*arguments)

    monkeypatch.setattr(attempts.Nuts, "attempt", interrupted)


def test_ctrl_c_during_a_retry_keeps_the_attempt_before(model, monkeypatch):
    first = model.fit(attempts=1, **TOO_SHORT)
    interrupt_attempt(monkeypatch, 2)
    with pytest.warns(be.ConvergenceWarning, match="Interrupted: these are the draws of attempt 1"):
        run = model.fit(**TOO_SHORT)
    assert not run.converged
    np.testing.assert_array_equal(run.idata.posterior["x"], first.idata.posterior["x"])


def test_ctrl_c_while_the_first_chains_are_running_stops_the_fit(model, monkeypatch, request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    advance, calls = nuts.advance, itertools.count()

    def interrupted(*arguments):
        advance(*arguments)
        if next(calls) == 5:
            _thread.interrupt_main()

    monkeypatch.setattr(nuts, "advance", interrupted)
    with pytest.raises(KeyboardInterrupt):
        model.fit(**TOO_SHORT)


def test_a_fit_far_from_converging_skips_to_its_longest_attempt_and_ends_there(model, monkeypatch):
    lengths, attempt = [], attempts.Nuts.attempt

    def with_one_chain_apart(self, effort, done):
        lengths.append(effort.thinning)
        result = attempt(self, effort, done)
        next(iter(result.free.values()))[: effort.draws] += 10
        return result

    monkeypatch.setattr(attempts.Nuts, "attempt", with_one_chain_apart)
    assert not model.fit(seed=1, progress=False, draws=100).converged
    assert lengths == [1, 4, 16]


def test_chains_that_only_need_to_be_longer_go_on_and_keep_their_draws(model):
    first, longer = (model.fit(seed=1, progress=False, draws=60, attempts=n) for n in (1, 2))
    assert longer.diagnostics.attempts == 2
    np.testing.assert_array_equal(longer.idata.posterior["x"][:, :30], first.idata.posterior["x"][:, 1::2])


def test_saturation_of_the_tree_depth_is_reported_and_earns_a_deeper_tree(model, monkeypatch):
    monkeypatch.setattr(fit, "_FIRST_DEPTH", 1)
    run = model.fit(attempts=1, **TOO_SHORT)
    assert run.diagnostics.saturated == float(run.idata.sample_stats["reached_max_treedepth"].mean()) > 0.1
    assert "reached the greatest tree depth" in str(run.diagnostics)
    assert model.fit(attempts=2, **TOO_SHORT).idata.sample_stats["tree_depth"].max() == 2


def test_a_fixed_element_is_no_fault_but_a_stuck_variable_is():
    draws = np.random.default_rng(0).normal(size=(4, 500, 2))
    draws[..., 0] = 1.0
    assert diagnose({"correlation": draws}, 0).converged
    assert not diagnose({"stuck": draws[..., 0], "moving": draws[..., 1]}, 0).converged


def test_the_diagnostics_of_format_1_are_read():
    saved = {"max_rhat": None, "min_ess_bulk": 9.0, "min_ess_tail": 9.0, "divergences": 0, "worst": "x", "attempts": 2}
    diagnostics = Diagnostics.from_dict({"converged": False, **saved})
    assert not diagnostics.converged and diagnostics.to_dict().items() >= saved.items()


@pytest.mark.parametrize(("deaths", "named"), [(100, False), (300, True)])
def test_signals_that_conflict_are_named(own_model, deaths, named):
    table = pd.DataFrame({"region": "", "signal": ["cases", "deaths"], "date": np.datetime64("2030-01-01")})

    def build():
        pm.modelcontext(None).add_coord("observation", range(2))
        pm.Poisson("counts", pm.LogNormal("size", 5, 2), observed=[100, deaths], dims="observation")

    run = own_model(build, observations=table).fit(seed=1, progress=False, chains=2)
    assert ("cases and deaths conflict: they pull size" in str(run.diagnostics)) == named


def test_admissions_that_cannot_fill_the_beds_are_named_before_the_fit():
    def notes(admissions):
        table = pd.DataFrame({"date": pd.date_range("2030-01-01", periods=21), "in_hospital": 1100})
        data = be.read(table.assign(admissions=admissions), population=10**7, cumulative=False)
        return " ".join(note.text for note in be.SEIRD(data)._family.notes)

    assert "imply a stay of 44 days" in notes(25) and "conflict" not in notes(100)
