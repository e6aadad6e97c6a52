import datetime

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayes_epi as be
from bayes_epi.inference.density import Density
from bayes_epi.observation import Delay, Reports, RobustCounts, Survey, autoregression, detected_share, serosurveys
from bayes_epi.observation.calendar import deferral
from bayes_epi.observation.counts import draw_counts

COUNTS = np.arange(3000)


def evaluate(graph):
    return graph.eval(mode="FAST_COMPILE")


def mass(mean, concentration, share):
    usual = stats.nbinom.pmf(COUNTS, concentration, concentration / (concentration + mean))
    wide = stats.lomax(2, scale=mean + 1)
    return (1 - share) * usual + share * (wide.cdf(COUNTS + 1) - wide.cdf(COUNTS))


@pytest.mark.parametrize(("mean", "concentration", "share"), [(0.2, 3.0, 0.0), (40.0, 12.0, 0.03), (900.0, 0.7, 0.2)])
def test_count_likelihood_and_draws_match_scipy(mean, concentration, share):
    expected = mass(mean, concentration, share)
    got = np.exp(evaluate(pm.logp(RobustCounts.dist(mean, concentration, share), COUNTS)))
    np.testing.assert_allclose(got, expected, rtol=1e-6, atol=1e-200)
    draws = np.sort(draw_counts(np.random.default_rng(0), mean, concentration, share, 40_000))
    assert np.abs(np.searchsorted(draws, COUNTS, side="right") / len(draws) - expected.cumsum()).max() < 0.01


def test_autoregression_density_matches_scipy():
    with pm.Model() as model:
        autoregression("x", 0.4, 0.8, 0.1, days=29)
    knots = np.array([0.3, 0.5, -0.1, 0.0])
    assert Density(model)(knots)[0] == pytest.approx(stats.t.logpdf(knots, 5, 0.8 * np.r_[0.4, knots[:-1]], 0.1).sum())


def test_detected_share_matches_a_day_by_day_sum():
    assert detected_share(0.1, 0.3) == pytest.approx(sum((0.7 * 0.9) ** day * 0.7 * 0.1 for day in range(500)))


def test_delays_add():
    def mean(delay):
        return np.arange(len(delay.pmf)) @ delay.pmf

    first, second = Delay(mean=3, sd=2), Delay(mean=5, sd=1)
    assert mean(first) == pytest.approx(3, abs=0.15)
    assert mean(first + second) == pytest.approx(mean(first) + mean(second), abs=0.05)


def test_a_holiday_moves_reports_without_losing_any():
    dates = np.arange(np.datetime64("2020-11-20"), np.datetime64("2020-12-20"))
    change = deferral("US", dates) @ np.ones(len(dates))
    assert dates[change < 0].astype(str).tolist() == ["2020-11-26", "2020-11-27"]
    assert change.sum() == pytest.approx(0)


def expected_counts(days, **options):
    data = be.read(pd.DataFrame({"date": days, "cases": 50}), cumulative=False)
    reports = Reports(data, ["cases"], **options)
    events = 10.0 + np.arange(len(reports.dates))
    with pm.Model() as model:
        reports.observe({"cases": pm.Data("events", events)})
    neutral = {rv: np.zeros(6) if "weekday" in rv.name else 0.3 for rv in model.free_RVs}
    return events, model["expected_counts"].eval(neutral, mode="FAST_COMPILE", on_unused_input="ignore")


def test_a_weekly_report_expects_the_sum_of_its_delayed_days():
    delay = Delay(mean=3, sd=2)
    events, got = expected_counts(pd.date_range("2030-01-05", periods=5, freq="7D"), delays={"cases": delay})
    np.testing.assert_allclose(got, np.convolve(events, delay.pmf, "valid").reshape(5, 7).sum(axis=1), rtol=1e-6)


def test_incomplete_days_expect_only_what_has_arrived():
    delay = Delay(mean=2, sd=1.5)
    events, got = expected_counts(pd.date_range("2030-01-05", periods=20), incomplete={"cases": delay})
    arrived = np.cumsum(np.pad(delay.pmf, (0, 20)))[:20][::-1]
    np.testing.assert_allclose(got, events * arrived, rtol=1e-5)


def test_a_survey_is_binomial_in_the_share_that_tests_positive():
    dates = np.arange(np.datetime64("2030-01-01"), np.datetime64("2030-02-01"))
    survey = Survey(date=datetime.date(2030, 1, 25), tested=500, positive=60, sensitivity=0.9, specificity=0.98)
    with pm.Model():
        observed = serosurveys("survey", pm.Data("share", np.arange(31) / 100), dates, [survey])
    assert evaluate(pm.logp(observed, [60]))[0] == pytest.approx(stats.binom.logpmf(60, 500, 0.1 * 0.9 + 0.9 * 0.02))
