"""Replay real restrictions on regions that no default was learned from: python benchmarks/replay.py FOLDER [STATES]

Every fourth week from mid-March 2020 to February 2021, for the eight scored countries and STATES (25) of the scored
states. The score is the weighted interval score of log(1 + weekly deaths), five to eight weeks ahead. Fits are short
(two chains of 150 draws), are kept in FOLDER, and serve the forecast and the replay alike. As decisions look further,
weeks 21 to 24 are scored too, where they come before vaccines mattered. Needs BAYES_EPI_DATA.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import regions_2020

import bayes_epi as be
from bayes_epi.core.draws import evenly
from bayes_epi.forecast.predict import QUANTILES
from bayes_epi.forecast.scoring import weighted_interval_score

KEYS = ["location", "reference_date", "horizon"]
BEFORE_VACCINES = "2021-03-01"
CHANGE = 10
"""Points of the index, over the four weeks after the reference date, that make a lockdown or a reopening."""


def scored(folder: Path, regions: list[str], holidays: str | list[str], replay: bool) -> pd.DataFrame:
    result = be.backtest(
        regions_2020.counts(regions),
        regions="all",
        populations=folder.parent / "populations.csv",
        restriction_history=folder.parent / "history.csv",
        replay=replay,
        start=regions_2020.REFERENCE_DATES[0],
        end=regions_2020.REFERENCE_DATES[-1],
        every=4,
        horizon=24,
        seed=1,
        data={"cumulative": True},
        options={"holidays": holidays},
        fit={"chains": 2, "draws": 150, "tune": 50, "attempts": 1},
        out=folder,
        workers=1,
    )
    late = "target == 'wk inc death' and horizon >= 5"
    outcomes = np.log1p(result.scores.query(late).set_index(KEYS)["observed"].clip(lower=0))
    quantiles = result.forecasts.query(late).pivot(index=KEYS, columns="output_type_id", values="value")
    logs = np.log1p(quantiles.loc[outcomes.index, list(QUANTILES)].astype(float))
    covered = (logs[0.05] <= outcomes) & (outcomes <= logs[0.95])
    scores = weighted_interval_score(outcomes.to_numpy(), logs.to_numpy())
    return pd.DataFrame({"score": scores, "coverage": covered, "bias": logs[0.5] - outcomes})


def spells(index: pd.MultiIndex) -> pd.Series:
    history = regions_2020.history().set_index(["region", "date"])["stringency"]
    regions, dates = index.get_level_values(0), pd.to_datetime(index.get_level_values(1))
    now, later = (history.reindex([regions, dates + pd.Timedelta(days=days)]).to_numpy() for days in (0, 28))
    return pd.Series(
        np.select([later - now >= CHANGE, now - later >= CHANGE], ["lockdowns", "reopenings"], "quiet"), index
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", be.ConvergenceWarning)
    out = Path(sys.argv[1])
    out.mkdir(parents=True, exist_ok=True)
    regions_2020.history().to_csv(out / "history.csv", index=False)
    states, countries = regions_2020.half(scored=True)
    people = regions_2020.populations()[states + countries]
    people.rename_axis("region").rename("population").to_csv(out / "populations.csv")
    states = [states[k] for k in evenly(len(states), int(sys.argv[2]) if len(sys.argv) > 2 else len(states))]
    for name, regions, holidays in (("countries", countries, []), ("states", states, "US")):
        if not regions:
            continue
        both = {kind: scored(out / name, regions, holidays, kind == "replay") for kind in ("replay", "forecast")}
        every = pd.concat(both, axis=1)
        table, weeks = every.query("horizon <= 8"), every.index.get_level_values("horizon")
        ends = pd.to_datetime(every.index.get_level_values("reference_date")) + pd.to_timedelta(7 * weeks, "D")
        distant = every[(weeks > 20) & (ends < BEFORE_VACCINES)].mean().to_frame("weeks 21 to 24").T
        means = pd.concat([table.mean().to_frame("all").T, table.groupby(spells(table.index)).mean()])
        means = pd.concat([means, table.groupby("reference_date").mean(), distant])
        means["ratio", ""] = means["replay", "score"] / means["forecast", "score"]
        print(f"\n{len(regions)} {name}, {len(table) // 4} fits; by spell {spells(table.index).value_counts() // 4}")
        print(means.round(3).to_string(), flush=True)
