"""Simulated tables whose reporting would mislead a plainer model."""

import numpy as np
import pandas as pd
import pytest

import bayes_epi as be

pytestmark = pytest.mark.filterwarnings("ignore::bayes_epi.ConvergenceWarning")
DATES = pd.date_range("2030-02-04", periods=56)
BRIEF = {"seed": 1, "progress": False, "chains": 2, "draws": 200, "attempts": 1}


def fitted(**columns):
    data = be.read(pd.DataFrame({"date": DATES, **columns}), population=50_000_000, cumulative=False)
    run = be.SEIRD(data).fit(**BRIEF)
    return run, run.idata.posterior["expected_counts"].median(("chain", "draw")).values


def test_a_weekday_with_almost_no_reports_is_a_rhythm_and_not_a_run_of_outliers():
    sunday = DATES.day_of_week == 6
    _, expected = fitted(cases=np.random.default_rng(0).poisson(np.where(sunday, 30, 1000)))
    np.testing.assert_allclose(expected[sunday], 30, rtol=0.3)


def test_a_change_in_how_cases_are_closed_does_not_bend_the_fit_to_the_cases():
    rng = np.random.default_rng(0)
    cases = rng.negative_binomial(30, 30 / 1030, len(DATES))
    run, expected = fitted(cases=cases, active=rng.poisson(np.where(np.arange(len(DATES)) < 30, 28_000, 12_000)))
    np.testing.assert_allclose(expected[: len(DATES)].reshape(-1, 7).mean(axis=1), 1000, rtol=0.15)
    assert np.median(run.forecast(7)["active"]) == pytest.approx(12_000, rel=0.15)
