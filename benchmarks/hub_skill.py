"""Weekly death forecasts for 2020 beside the COVID-19 Forecast Hub's ensemble: `python benchmarks/hub_skill.py FOLDER`.

Needs BAYES_EPI_DATA. The 1,530 fits are kept in FOLDER, and an interrupted run resumes. Add `brief` for chains
that are too short for the convergence rule, or `sample` for such chains at every fifth week.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import scoringrules

from bayes_epi.cli import main
from bayes_epi.data import locate

HUB = "covid19_forecast_hub"
STATES = [f"{code:02d}" for code in range(1, 57) if code not in (3, 7, 14, 43, 52)]
LEVELS = np.array([0.025, 0.25, 0.5, 0.75, 0.975])
DESIGN_DATES = pd.date_range("2020-06-13", "2020-12-26", freq="21D").astype(str)


def scored(table: pd.DataFrame, quantiles: np.ndarray) -> pd.DataFrame:
    y = table["value"].to_numpy()[:, None]
    inside = {f"{p}%": ((quantiles[:, [k]] <= y) & (y <= quantiles[:, [4 - k]]))[:, 0] for p, k in ((50, 1), (95, 0))}
    return pd.DataFrame(
        {"wis": 2 * scoringrules.quantile_score(y, quantiles, LEVELS, backend="numpy").mean(1), **inside}
    )


def compare(folder: Path) -> pd.DataFrame:
    files = ("quantiles5/inc_death_quantiles_2020.csv.gz", "truth/truth_jhu_incident_deaths_2021-02-01.csv")
    hub, truth = (pd.read_csv(locate(f"{HUB}/{name}"), dtype={"location": str}) for name in files)
    ours = pd.read_csv(folder / "forecast.csv", dtype={"location": str}).query("target == 'wk inc death'")
    ours = ours.pivot(index=["reference_date", "location", "horizon"], columns="output_type_id", values="value")
    table = hub[hub["model"] == "COVIDhub-ensemble"].merge(truth.rename(columns={"date": "target_end_date"}))
    table = table.join(ours, on=["as_of", "location", "horizon"], how="inner").reset_index(drop=True)
    theirs = scored(table, table[[f"q{level}" for level in LEVELS]].to_numpy())
    both = scored(table, table[LEVELS].to_numpy()).join(theirs.add_suffix(" ensemble"))
    design = table["as_of"].isin(DESIGN_DATES)
    parts = {"all": both, "design weeks": both[design], "other weeks": both[~design]}
    parts |= {f"horizon {k}": rows for k, rows in both.groupby(table["horizon"])}
    parts |= {str(month): rows for month, rows in both.groupby(table["as_of"].str[:7])}
    means = pd.DataFrame({name: rows.mean() for name, rows in parts.items()}).T
    return means.assign(ratio=means["wis"] / means["wis ensemble"]).round(3)


if __name__ == "__main__":
    weeks = ["--start", "2020-06-06"]
    if sys.argv[2:] in (["brief"], ["sample"]):
        study = Path(f"{sys.argv[1]}.toml")
        study.write_text('model = "seird"\n[fit]\nchains = 2\ndraws = 250\ntune = 50\nattempts = 1\n')
        sample = ["--start", "2020-06-20", "--every", "5"]
        weeks = [str(study), *(sample if sys.argv[2] == "sample" else weeks), "--workers", "1"]
    command = ["backtest", *weeks, "--end", "2020-12-26", "--seed", "1", "--out", sys.argv[1]]
    command += ["--populations", "census/nst-est2019-alldata.csv", *(f"--region={state}" for state in STATES)]
    command += [f"--vintages={s}={HUB}/truth/weekly_incident_{s}_vintages_2020.csv.gz" for s in ("deaths", "cases")]
    for flag in "--no-pooling", "--pooling":
        if main([*command, flag]) not in (0, 3):
            sys.exit(1)
        print(flag, compare(Path(sys.argv[1])).to_string(), sep="\n")
