"""The share of unattended fits that converge: `python benchmarks/convergence.py FITS [SEED]`.

Each fit takes a public table in turn, a random region of it and a random window, with every signal that the reader
detects and every default. It needs BAYES_EPI_DATA.
"""

import itertools
import sys
import time
import warnings
from typing import Any

import numpy as np
import regions_2020
from scipy import stats

import bayes_epi as be

WINDOWS = (42, 70, 112)
FEWEST_EVENTS = 50
JHU = "jhu/time_series_covid19_{}_{}.csv"
STATES = {"populations": "census/nst-est2019-alldata.csv"}
WORLD = {"cases": JHU.format("confirmed", "global"), "deaths": JHU.format("deaths", "global")}
COUNTRIES = regions_2020.populations()[regions_2020.COUNTRIES].rename({"South Korea": "Korea, South"})
COUNTRIES = COUNTRIES.rename_axis("region").reset_index(name="population")
SARS = ["cases_travel", "cases_household", "cases_healthcare", "cases_other"]
# The source, how to read it, and the preset.
TABLES: list[tuple[Any, dict[str, Any], str]] = [
    ("nyt/us-states.csv", STATES, "covid19"),
    ("covid_tracking/all-states-history.csv", {"populations": "flusight/seasons/locations.csv"}, "covid19"),
    ({"cases": JHU.format("confirmed", "US"), "deaths": JHU.format("deaths", "US")}, {}, "covid19"),
    ("jhu/csse_covid_19_daily_reports_us", STATES, "covid19"),
    ("ecdc/COVID-19-geographic-distribution.csv", {}, "covid19"),
    ("covid19india/states.csv", {"regions": ["Delhi"], "population": 31_181_000}, "covid19"),
    ("worldometer/worldometer_coronavirus_daily_data_USA.csv", {"population": 328_000_000}, "covid19"),
    ("flusight/target-data/target-hospital-admissions.csv", STATES, "influenza"),
    ("outbreaks/ebola_kikwit_1995.csv", {"population": 200_000}, "ebola"),
    (WORLD, {"populations": COUNTRIES, "regions": COUNTRIES["region"].tolist()}, "covid19"),
    ("worldometer/USA_Feb15-Aug20_2020.csv", {"population": 328_000_000, "year": 2020}, "covid19"),
    ("covid19india/state_wise_daily.csv", {"regions": ["DL"], "population": 31_181_000}, "covid19"),
    ("sweden_fohm/antal_per_dag_region.csv", {"regions": ["Stockholm"], "population": 2_400_000}, "covid19"),
    ("sweden_fohm/antal_avlidna_per_dag.csv", {"population": 10_100_000}, "covid19"),
    (
        "flusight/seasons/truth.csv.gz",
        {"populations": "flusight/seasons/locations.csv", "admissions": "value"},
        "influenza",
    ),
    ("outbreaks/influenza_england_1978_school.csv", {"population": 763}, "influenza"),
    ("outbreaks/sars_canada_2003.csv", {"population": 5_000_000, "cases": SARS}, "covid19"),
]


def random_window(source: Any, reading: dict[str, Any], rng: np.random.Generator) -> be.Dataset:
    regions = [x for x in be.read_regions(source, **reading).values() if isinstance(x, be.Dataset) and x.population]
    layout = {key: value for key, value in reading.items() if key not in ("regions", "population", "populations")}
    while True:
        whole, days = regions[rng.integers(len(regions))], rng.choice(WINDOWS)
        start = rng.choice(whole.dates[: max(len(whole.dates) - days, 1)])
        window = {"start": start, "end": min(start + np.timedelta64(days - 1, "D"), whole.end)}
        try:
            data = be.read(source, region=whole.region or None, population=whole.population, **layout, **window)
        except be.InputError:  # nothing was reported in the window
            continue
        if max(series.count.sum() for name, series in data.series.items() if name != "tests") >= FEWEST_EVENTS:
            return data


def main(fits: int, seed: int = 1) -> None:
    warnings.simplefilter("ignore", be.ConvergenceWarning)
    results = []
    for number, (source, reading, preset) in zip(range(fits), itertools.cycle(TABLES)):
        data = random_window(source, reading, np.random.default_rng([seed, number]))
        began = time.process_time()
        diagnostics = be.SEIRD(data, preset=preset).fit(seed=seed, progress=False).diagnostics
        results.append((diagnostics.converged, diagnostics.attempts, time.process_time() - began))
        where = f"{data.source}, {data.region}, {data.start} to {data.end} ({', '.join(data.series)})"
        print(f"{where}: {results[-1][2]:.0f} CPU s, attempt {diagnostics.attempts}. {diagnostics}", flush=True)
    converged, attempts, seconds = np.array(results).T
    interval = stats.binomtest(int(converged.sum()), fits).proportion_ci(0.9)
    print(
        f"{converged.sum():.0f} of {fits} converged (90% interval {interval.low:.0%} to {interval.high:.0%}), "
        f"{np.sum(converged * (attempts == 1)):.0f} at the first attempt. "
        f"CPU seconds: median {np.median(seconds):.0f}, most {seconds.max():.0f}."
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
