import io

import numpy as np
import pandas as pd
import pytest

import bayes_epi as be
from bayes_epi.families.tracing.decision import OPTIONS, IsolationProblem, IsolationSettings
from bayes_epi.families.tracing.evidence import Assumptions, Day
from bayes_epi.families.tracing.examples import Simulation, simulate_tables
from bayes_epi.families.tracing.ranking import METHODS

NOTHING = OPTIONS[0]
SIMULATION = Simulation(people=80, days=14, initial=0.05, tests=0.3, reporting=1)
QUICK = {"draws": 40, "days": 12, "tests": 0.05, "isolations": 0.04, "progress": False}


@pytest.fixture(scope="module")
def tables():
    return simulate_tables(SIMULATION, Assumptions())


@pytest.fixture(scope="module")
def run(tables):
    return be.Tracing(tables["contacts"], tables["tests"], tables["symptoms"]).fit(seed=1, progress=False)


def test_the_fit_finds_the_infected_and_the_rate_of_spread(run, tables):
    assert run.converged
    low, high = np.quantile(run.idata.posterior["transmission"], [0.01, 0.99])
    assert low < SIMULATION.transmission < high
    assert np.log(run.idata.posterior["transmission"]).std() < 0.5 * np.log(run.idata.prior["transmission"]).std()
    infected = tables["true_health"].set_index("person")["health"].between(1, 4)
    ranked = be.rank_people(run)
    assert infected[ranked["person"]].iloc[: infected.sum()].mean() > 0.6 > 2 * infected.mean()
    replicated = run.idata.posterior_predictive["counts"].sum("observation")
    assert replicated.quantile(0.02) < run.idata.observed_data["counts"].sum() < replicated.quantile(0.98)


def test_daily_estimates_add_up_to_the_people_ever_infected(run):
    posterior, rows = run.idata.posterior, run.estimates().groupby("quantity")
    ever = (posterior["health"] > 0).sum("person")
    assert (posterior["infections"].sum("date") <= ever).all() and (posterior["infections"] >= 0).all()
    last = rows.get_group("share_infected").iloc[-1]
    assert last["median"] == pytest.approx(float(ever.median()) / posterior.sizes["person"])
    assert rows.get_group("infections")["median"].sum() > 0


def test_the_filter_agrees_with_the_posterior(run, tables):
    filtered = be.rank_people(tables["contacts"], tables["tests"], tables["symptoms"], transmission=0.8)
    both = filtered.merge(be.rank_people(run), on="person")
    assert both["score"].corr(both["infected"]) > 0.9


def test_the_decision_keeps_to_its_caps_and_weighs_isolation(run, tmp_path):
    dear = run.optimize(isolation_cost=10, **QUICK)
    assert dear.policy == NOTHING
    assert pd.read_csv(io.BytesIO(dear.files["ranking.csv"]))["today"].isna().all()
    table = run.optimize(isolation_cost=0, **QUICK).table.set_index("policy")
    assert table.loc["Rank by likelihood-ratio", "infections"] < 0.6 * table.loc[NOTHING, "infections"]
    assert table["isolation_days"].max() == 3 * sum(range(1, 13))

    folder = run.save(tmp_path / "run")
    orders = pd.read_csv(folder / "ranking.csv")
    assert orders["today"].value_counts().to_dict() == {"test": 4, "isolate": 3}
    loaded = be.load(folder)
    assert loaded.summary() == run.summary()
    assert not loaded.summary()["simulated"]
    pd.testing.assert_frame_equal(be.rank_people(loaded), be.rank_people(run))
    assert loaded.optimize(progress=False).options == run.decision.options


def test_the_choice_is_set_against_isolating_as_many_at_random(run):
    free = run.optimize(isolation_cost=0, **QUICK)
    assert "at no cost" in free.headline
    table = free.table.set_index("policy")
    blind = table.loc["Isolate at random, with no tests"]
    assert blind["isolation_days"] == table["isolation_days"].max()
    assert table.loc["Rank by likelihood-ratio", "infections"] < blind["infections"] < table["infections"][NOTHING]

    # Where filling the cap only breaks even, isolating just the likeliest must pay.
    averted = table["infections"][NOTHING] - table.loc["Rank by likelihood-ratio", "infections"]
    priced = run.optimize(isolation_cost=averted / blind["isolation_days"], **QUICK)
    assert "isolate only" in priced.policy
    assert "at no cost" not in priced.headline
    assert 0 < priced.table["isolation_days"][0] < blind["isolation_days"]
    assert "Isolating as many people at random" in priced.remarks[0]


@pytest.mark.parametrize(("level", "method"), [(3, "symptomatic"), (6, "algorithm-1")])
def test_the_orders_follow_the_ranking_that_won(run, level, method):
    orders = pd.read_csv(io.BytesIO(run.optimize(be.Schedule(level), **QUICK).files["ranking.csv"]))
    scores = pd.Series(run._family.rankers[method].priority(), run._family.records.people)
    assert orders["score"].to_numpy() == pytest.approx(scores[orders["person"]].to_numpy(), abs=1e-4)
    assert orders["score"].is_monotonic_decreasing
    assert not orders["infected"].is_monotonic_decreasing
    assert orders["today"][:3].tolist() == ["isolate"] * 3


@pytest.mark.parametrize("method", METHODS)
def test_a_repeated_ranker_follows_each_population_apart(run, method):
    ranker, days = run._family.rankers[method], run._family.records.days[-2:]
    both = ranker.repeated(2)
    contacts = days[0].contacts.repeated(2, SIMULATION.people)
    signs = (np.concatenate(pair) for pair in zip(days[0][1:], days[1][1:], strict=True))
    together = both.update(Day(contacts, *signs), 0)
    apart = [ranker.repeated(1).update(day._replace(contacts=days[0].contacts), 0) for day in days]
    assert together == pytest.approx(np.concatenate(apart))
    assert ranker.repeated(3).priority() == pytest.approx(np.tile(ranker.priority(), 3))


def test_a_future_is_the_same_however_it_is_cut_and_a_rule_sees_only_reports(run):
    problem = IsolationProblem(run._family, IsolationSettings(tests=0.2, isolations=0.04))
    world, draws = problem.world(run._draws, 10, np.random.default_rng(0)), np.arange(8)
    whole = world.advance(world.start(draws), draws, draws, 0, 10)[1]
    state, early = world.advance(world.start(draws[::-1]), draws[::-1], draws[::-1], 0, 4)
    late = world.advance(state, draws[::-1], draws[::-1], 4, 6)[1]
    for name, values in whole.items():
        assert (np.hstack([early[name], late[name]])[::-1] == values).all()
    recorded = sum((day.tests == 1).sum() for day in run._family.records.days[-10:])
    seen = world.observe(state, draws[::-1], 4)
    assert set(seen) == {"cases", "symptom_reports", "isolated"}
    assert (seen["cases"] == recorded + early["positive_tests"].sum(axis=1)).all()


def test_a_study_reads_tables_beside_it_and_hashes_who_met_whom(tables, tmp_path):
    (tmp_path / "study.toml").write_text('model = "tracing"\n[options]\ncontacts = "met.csv"\ntests = "tests.csv"\n')
    tables["tests"].to_csv(tmp_path / "tests.csv", index=False)
    hashes = set()
    for minutes in (60, 90):
        tables["contacts"].assign(minutes=minutes).to_csv(tmp_path / "met.csv", index=False)
        hashes.add(be.open_study(tmp_path / "study.toml")._family.data.digest())
    assert len(hashes) == 2


def test_a_short_fit_of_a_simulation_says_that_it_is_both(tmp_path):
    with pytest.warns(be.ConvergenceWarning):
        run = be.Tracing(simulation=dict(SIMULATION)).fit(seed=0, draws=20, attempts=2, progress=False)
    assert run.diagnostics.attempts == 2
    page = run.report(tmp_path / "report.html").read_text()
    assert all(words in page for words in ("NOT CONVERGED", "about simulated data", "Against the simulated truth"))


def test_the_shipped_study_is_on_haslemere(real_data):
    family = be.open_study("tracing")._family
    assert family.data.simulated
    assert 400 < family.data.population <= 469


@pytest.mark.parametrize(
    ("act", "words"),
    [
        (lambda t: be.Tracing(), "needs a table of contacts"),
        (lambda t: be.Tracing(t["contacts"]), "Contacts alone"),
        (lambda t: be.Tracing(t["contacts"], t["tests"], simulation={}), "not both"),
        (lambda t: be.Tracing(t["contacts"], t["tests"].assign(result="pending")), "nothing to fit"),
        (lambda t: be.Tracing(t["contacts"], t["tests"]).fit(time_limit=1e-6, progress=False), "Raise time_limit"),
        (lambda t: be.Model(be.simulated_outbreak(), model="tracing"), "not of counts"),
        (lambda t: be.rank_people(t["contacts"], t["tests"], method="algorithm1"), "Did you mean 'algorithm-1'"),
        (lambda t: be.rank_people(t["contacts"], t["tests"], transmission="high"), "transmission"),
    ],
)
def test_misuse_is_named(tables, act, words):
    with pytest.raises(be.InputError, match=words):
        act(tables)
