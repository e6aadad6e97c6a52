"""Checks on `seird`'s advice: python benchmarks/advice.py [CHECK ...]. Needs BAYES_EPI_DATA.

horizon: in six states, the rule chosen for 50 days against the best for longer, and the status quo against a forecast.
placebo: the effect of a simulated lockdown, and of Spain's, under the true date and under one a month late.
lifting: deaths in eight weeks from 11 April 2020 if everything is lifted.
robustness: what each study's rule loses against the best one after a change of seed, horizon, grid or prior.
"""

import sys
import warnings

import numpy as np
import pandas as pd
import regions_2020
from scipy import stats

import bayes_epi as be
from bayes_epi.core.exhibits import estimate
from bayes_epi.observation.restrictions import EFFECTS
from bayes_epi.workflow.job import open_job

STATES = ("arizona", "california", "florida", "michigan", "new-jersey", "texas")
BRIEF = {"seed": 1, "progress": False, "chains": 2, "draws": 500, "attempts": 1}


def horizon() -> None:
    for name in STATES:
        run = be.open_study(name).fit(**BRIEF)
        short, forecast = run.optimize(progress=False), run.forecast(50)["deaths"].sum(axis=1)
        status_quo = short.table.query("status_quo")["deaths_q50"].item()
        print(f"{name}: status quo {status_quo:,.0f} deaths, forecast {forecast.median():,.0f}. {short.policy}")
        for days, terminal in (180, True), (180, False), (365, True):
            best = run.optimize(days=days, terminal=terminal, progress=False)
            # Fresh noise, as neither was chosen on the reporting half.
            excess = run.optimize(short.chosen, progress=False).expected_reward / best.expected_reward - 1
            print(f"  The 50-day rule costs {excess:+.1%} with {days=}, {terminal=}.", flush=True)


def scaled_effects(model: be.Model, power: float) -> dict[str, be.Prior]:
    """Priors under which what an action does to log R is multiplied by `power`."""
    if "mitigation_achieved" in model.priors:
        return {"mitigation_achieved": be.Prior("LogNormal", median=power, sigma=0.2)}
    medians = {name: 1 - (1 - model.priors[name].median) ** power for name in EFFECTS}
    return {name: be.Prior("LogitNormal", median=median, sigma=0.3) for name, median in medians.items()}


def robustness() -> None:
    """The least-known input is the effect of acting."""
    for name in ("delhi", "demo", *STATES):
        model = be.open_study(name)
        run, days = model.fit(**BRIEF), model._study.decision.days
        wider = {"thresholds": np.geomspace(1e-6, 0.5, 24).tolist()}
        common = {"draws": 1000, "progress": False}
        if name == "delhi":
            wider, common = {"levels": 37}, common | {"draws": 200, "compare_reviews": []}
        base = run.optimize(**common)
        variants = {
            "seed": (model.fit(**BRIEF | {"seed": 2}), {}),
            "horizon": (run, {"days": 2 * days}),
            "grid": (run, {"days": days, **wider}),
        }
        for word, power in ("half", 0.5), ("twice", 2):
            variants[word] = (open_job(name, priors=scaled_effects(model, power)).model().fit(**BRIEF), {})
        cells = []
        for word, (other, settings) in variants.items():
            best = other.optimize(**common, **settings)
            kept = base if word == "grid" else other.optimize(base.chosen, progress=False)
            loss = kept.expected_reward / best.expected_reward - 1
            cells.append(f"{word} {loss:+.1%}" + ("" if best.today == base.today else f" ({best.today} today)"))
        print(f"{name}, {base.today} today: {'; '.join(cells)}. {base.cautions}", flush=True)


def simulated_lockdown(cut: float, rng: np.random.Generator) -> be.Dataset:
    """From a renewal process, not from `seird`'s own equations. R is 1.8 until the lockdown on 2030-02-05."""
    generation, delay = (
        np.diff(stats.gamma(shape, scale=scale).cdf(np.arange(26))) for shape, scale in ((3, 2), (9, 1))
    )
    infections = list(rng.poisson(20 * 1.1 ** np.arange(-25, 0)))
    for day in range(100):
        r = 1.8 * (1 - cut * (day >= 35)) * (1 - sum(infections) / 1e7)
        infections.append(rng.poisson(r * generation @ infections[:-26:-1]))
    mean = 0.25 * np.convolve(infections, delay)[25:125]
    cases = rng.negative_binomial(30, 30 / (30 + mean))
    table = pd.DataFrame({"date": pd.date_range("2030-01-01", periods=100), "cases": cases, "simulated": True})
    return be.read(table, population=10_000_000, cumulative=False)


def effect_of(data: be.Dataset, date: str) -> str:
    run = be.SEIRD(data, restrictions={date: 2}).fit(**BRIEF)
    effect = run._family.effect(run._draws)
    return f"from {date}: cut {estimate(100 * effect.cut)}%, learned {effect.learned:.2f}"


def placebo() -> None:
    for cut in 0.4, 0.55, 0.7:
        data = simulated_lockdown(cut, np.random.default_rng(1))
        print(
            f"True cut {cut:.0%};", "; ".join(effect_of(data, day) for day in ("2030-02-05", "2030-03-07")), flush=True
        )
    window = {"start": "2020-02-28", "end": "2020-05-20", "population": 46_900_000}
    spain = be.read("ecdc/COVID-19-geographic-distribution.csv", region="Spain", **window)
    print("Spain;", "; ".join(effect_of(spain, day) for day in ("2020-03-15", "2020-04-15")), flush=True)


def lifting() -> None:
    for region in "Spain", "New York", "Michigan":
        people = int(regions_2020.populations()[region])
        data = be.read(regions_2020.counts([region]), population=people, end="2020-04-11", cumulative=True)
        run = be.SEIRD(data, restriction_history=regions_2020.history()).fit(**BRIEF)
        print(region, run.scenarios({"Lift everything": {"restrictions": 0}}, days=56), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", be.ConvergenceWarning)
    for check in horizon, placebo, lifting, robustness:
        if check.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            check()
