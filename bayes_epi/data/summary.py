"""A Dataset as a table and in words."""

import numpy as np
import pandas as pd

from bayes_epi.data.assemble import AsReported, TableDataset
from bayes_epi.data.dataset import FLOWS, Dataset


def _reported(dataset: Dataset) -> dict[str, AsReported]:
    known = dataset.reported if isinstance(dataset, TableDataset) else {}
    return {
        signal: known.get(signal) or AsReported(series.last, series.count.astype(float), "")
        for signal, series in dataset.series.items()
    }


def clean_table(dataset: Dataset) -> pd.DataFrame:
    """`date` (the last day that a row covers), each signal as new counts, then the covariates.

    For a Dataset read from a table, the rows are the table's own: zeros and negative corrections stand as reported,
    so that the counts can be checked against the file and add up to its totals. `dataset.series` is what is fitted.
    """
    counts = {
        signal: pd.Series(rows.counts, index=pd.DatetimeIndex(rows.days)) for signal, rows in _reported(dataset).items()
    }
    frame = pd.DataFrame(counts).sort_index().astype("Int64")
    frame = frame.loc[frame.first_valid_index() :]
    for name, values in dataset.covariates.items():
        column = pd.Series(values.to_numpy(), index=pd.DatetimeIndex(dataset.dates))
        frame[f"{name} (covariate)" if name in (*counts, "date") else name] = column
    if dataset.simulated:
        frame["simulated"] = True
    return frame.rename_axis("date").reset_index()


def describe(dataset: Dataset) -> list[str]:
    """Plain lines that say what was understood, then every note."""
    lines = ["Simulated data."] if dataset.simulated else []
    lines += [f"Source: {dataset.source}"] if dataset.source else []
    lines += [f"Region: {dataset.region}"] if dataset.region else []
    lines.append(f"Population: {dataset.population:,}" if dataset.population else "Population: not given")
    lines.append(f"Dates: {dataset.start} to {dataset.end} ({len(dataset.dates):,} days)")
    for signal, rows in _reported(dataset).items():
        series = dataset.series[signal]
        lengths = set(np.unique(series.days).tolist())
        cadence = "daily " if lengths == {1} else "weekly " if lengths == {7} else ""
        text = f"{signal}: {len(series):,} {cadence}counts"
        if signal in FLOWS:
            text += "" if cadence else f" over {' to '.join(map(str, sorted({min(lengths), max(lengths)})))} days each"
            text += f", {series.count.sum():,} in all"
            text += f" and {dataset.before[signal]:,} before" if dataset.before.get(signal) else ""
        else:
            text += f", at most {series.count.max():,}"
        lines.append(f"{text}; from {rows.origin}" if rows.origin else text)
    if len(dataset.covariates.columns):
        lines.append(f"Covariates: {', '.join(map(str, dataset.covariates.columns))}")
    return lines + note_lines(dataset)


def note_lines(dataset: Dataset) -> list[str]:
    return [f"{' '.join(filter(None, ('Note', note.date, note.signal)))}: {note.text}" for note in dataset.notes]
