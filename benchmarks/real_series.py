"""Fit awkward real series, and draw each one's predictive check: `python benchmarks/real_series.py FOLDER`."""

import sys
import time
from pathlib import Path
from typing import Any

import bayes_epi as be

SERIES: dict[str, tuple[str, dict[str, Any], dict[str, Any]]] = {
    "texas-tests-occupancy": (
        "covid_tracking/all-states-history.csv",
        {"region": "TX", "population": 28_995_881, "start": "2020-05-01", "end": "2020-08-28"},
        {"holidays": "US"},
    ),
    "new-jersey-dump": (
        "nyt/us-states.csv",
        {"region": "New Jersey", "population": 8_882_190, "start": "2020-05-15", "end": "2020-07-31"},
        {},
    ),
    "influenza-weekly": (
        "flusight/target-data/target-hospital-admissions.csv",
        {"region": "Michigan", "population": 10_034_113, "start": "2023-10-01", "end": "2024-04-27"},
        {"preset": "influenza"},
    ),
    "school-1978": (
        "outbreaks/influenza_england_1978_school.csv",
        {"population": 763, "active": "in_bed"},
        {"preset": "influenza"},
    ),
    "kikwit-ebola": ("outbreaks/ebola_kikwit_1995.csv", {"population": 200_000}, {"preset": "ebola"}),
    "spain": (
        "ecdc/COVID-19-geographic-distribution.csv",
        {"region": "Spain", "start": "2020-02-25"},
        {},
    ),
}

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    for name in sys.argv[2:] or SERIES:
        source, reading, options = SERIES[name]
        began, data = time.process_time(), be.read(source, **reading)
        run = be.SEIRD(data, **options).fit(seed=1, progress=False)
        seconds = time.process_time() - began
        print(f"{name} ({', '.join(data.series)}): {seconds:.0f} CPU s, {run.diagnostics.attempts} attempt(s)\n{run}")
        run.forecast(days=14)
        run.plot("predictive").savefig(folder / f"{name}.png", dpi=90)
