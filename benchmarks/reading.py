"""Time and memory of reading a long table, at a usual size and at ten times the regions or the days.

python benchmarks/reading.py
"""

import multiprocessing
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_epi.data import Dataset, read_history, read_regions


def write_table(path: Path, regions: int, days: int) -> None:
    """Simulated running totals, with Sunday's counts reported on Monday."""
    rng = np.random.default_rng(1)
    dates = pd.date_range("2012-01-02", periods=days)
    level = 300 * np.exp(np.sin(np.arange(days) / 40 + rng.uniform(0, 6, (regions, 1))))
    columns = {}
    for signal, share in (("cases", 1.0), ("deaths", 0.01)):
        totals = rng.poisson(share * level).cumsum(axis=1)
        totals[:, 6::7] = totals[:, 5:-1:7]
        columns[signal] = totals.ravel()
    index = pd.MultiIndex.from_product([[f"R{n}" for n in range(regions)], dates], names=["region", "date"])
    pd.DataFrame(columns, index=index).to_csv(path)


def measure(regions: int, days: int) -> str:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        write_table(path, regions, days)
        began = time.process_time()
        found = read_regions(path)
        seconds = time.process_time() - began
        assert all(isinstance(data, Dataset) for data in found.values())
        tracemalloc.start()
        history = read_history(path)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        began = time.process_time()
        for as_of in history.as_of[-200:]:
            history.known("R0", as_of, start=as_of - np.timedelta64(83, "D"))
        call = (time.process_time() - began) / 200
        size = path.stat().st_size
    return f"| {regions} | {days:,} | {size / 1e6:.1f} | {seconds:.2f} | {peak / 1e6:.0f} | {call * 1e3:.1f} |"


if __name__ == "__main__":
    print("| Regions | Days | File, MB | `read_regions`, CPU s | Peak while parsing, MB | `known`, ms |")
    print("|---|---|---|---|---|---|")
    with multiprocessing.Pool(1, maxtasksperchild=1) as pool:
        print("\n".join(pool.starmap(measure, [(55, 365), (550, 365), (55, 3650)], chunksize=1)))
