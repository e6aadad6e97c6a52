"""Each reference date's forecasts, made into a backtest's tables and files."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_epi.core.errors import InputError
from bayes_epi.core.exhibits import counted
from bayes_epi.forecast import scoring, storage
from bayes_epi.forecast.hub import HubSettings, submit
from bayes_epi.forecast.predict import Forecast, Target, target_name
from bayes_epi.workflow import archive

DRAWS_FOLDER = "draws"
KNOWN = ["reference_date", "location", "signal", "date", "value"]
"""The columns of known.csv: the latest weeks, as they stood at each reference date."""
SCORES = ["reference_date", "location", "target", "horizon", "target_end_date", "converged", "observed", "median"]
SCORES += ["lower_95", "upper_95", "wis", "crps", "coverage_50", "coverage_95", "bias", "baseline_wis"]


def scores_of(reference: np.datetime64, target: Target, given: pd.DataFrame) -> pd.DataFrame:
    """`given` has `observed`, `baseline_wis` and `converged` for each of the target's dates."""
    labels = {
        "reference_date": str(reference),
        "location": target.region or "all",
        "target": target_name(target.signal, 7),
        "horizon": np.arange(1, len(target.dates) + 1),
        "target_end_date": target.dates.astype(str),
    }
    scores = scoring.score(given["observed"].to_numpy(float), target.draws)
    return given.reset_index(drop=True).assign(**labels, **scores).dropna(subset="observed")[SCORES]


@dataclass
class Rounds:
    """Takes one date at a time. Draws and submissions go straight to `out`, so that memory stays flat."""

    out: Path | None
    samples: int | None
    hub: HubSettings | None
    scores: list[pd.DataFrame] = field(default_factory=list)
    _tables: list[pd.DataFrame] = field(default_factory=list)
    _submitted: list[Path] = field(default_factory=list)
    _notes: list[str] = field(default_factory=list)

    def add(self, forecasts: Sequence[Forecast]) -> None:
        if not forecasts:
            return
        date, samples = forecasts[0].reference_date, None if self.hub else self.samples
        for number, forecast in enumerate(forecasts):
            table = forecast.table(samples)
            if samples:  # Draws of separate fits are not joint, so they share no id.
                table["output_type_id"] += number * samples
            self._tables.append(table)
        if self.out:
            archive.write(self.out, {f"draws of {date}": {f"{DRAWS_FOLDER}/{date}.npz": storage.packed(forecasts)}})
        if self.out and self.hub:
            try:
                submission = submit(forecasts, self.hub)
            except InputError as error:
                self._notes.append(f"No submission for {date}. {error}")
            else:
                self._submitted.append(archive.deliver(self.out, submission.path, submission.content()))
                self._notes += submission.remarks

    def tables(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The forecasts and the scores."""
        scored = [table for table in self.scores if len(table)]
        scores = pd.concat(scored, ignore_index=True) if scored else pd.DataFrame(columns=SCORES)
        return pd.concat(self._tables, ignore_index=True), scores

    def check_submitted(self) -> None:
        if self.hub and not self._submitted:
            raise InputError(
                f"The scores are in {self.out}, but the hub would take none of the rounds. {self._notes[0]}"
            )

    def remarks(self) -> list[str]:
        if not self._submitted:
            return []
        written = f"{self._submitted[0].parent} has {counted(len(self._submitted), 'file')} for the hub's tasks."
        return [written, *list(dict.fromkeys(self._notes))[:5]]
