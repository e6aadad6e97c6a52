"""CPU seconds for a converged fit in a new process: renewal beside seird on 120 days, and renewal on ten times that.

The counts are simulated: waves of a few hundred to a few thousand cases a day. Times are means over seeds.
Run it twice, so that all is compiled.
"""

import resource
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

FIT = """
import sys, bayes_epi as be
options = {"generation_time": "6.5,4", "delay": {"cases": "8,4"}} if sys.argv[2] == "renewal" else {}
data = be.read(sys.argv[1], population=30_000_000, start="2030-01-01")
run = be.Model(data, model=sys.argv[2], **options).fit(seed=int(sys.argv[3]), progress=False)
print("converged" if run.converged else "not converged", "at attempt", run.diagnostics.attempts)
"""


def waves(days: int) -> pd.DataFrame:
    day, rng = np.arange(days), np.random.default_rng(0)
    mean = 700 * np.exp(np.sin(day / 17) + 0.6 * np.sin(day / 41)) * np.where(day % 7 < 5, 1.1, 0.75)
    counts = rng.poisson(mean * rng.gamma(50, 1 / 50, days))
    return pd.DataFrame({"date": pd.date_range("2030-01-01", periods=days), "cases": counts})


def children_seconds() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for model, days, seeds in (("seird", 120, 6), ("renewal", 120, 6), ("renewal", 1200, 2)):
            table = Path(folder) / "simulated.csv"
            waves(days).to_csv(table, index=False)
            before = children_seconds()
            commands = [[sys.executable, "-c", FIT, table, model, str(seed + 1)] for seed in range(seeds)]
            verdicts = Counter(subprocess.check_output(command, text=True).strip() for command in commands)
            print(f"{model}, {days} days: {(children_seconds() - before) / seeds:.1f} CPU s, {verdicts}", flush=True)


if __name__ == "__main__":
    main()
