"""Tracing as a model family: its tables, its priors, its ranked list and its part of a report."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from bayes_epi.core.draws import Draws
from bayes_epi.core.errors import InputError
from bayes_epi.core.estimates import Estimates
from bayes_epi.core.exhibits import Chart, Exhibit, Panel, Table, band, estimate, line, share
from bayes_epi.core.intervals import bands_text, level_text
from bayes_epi.core.settings import Settings
from bayes_epi.data.dataset import Dataset, Note, Series
from bayes_epi.families.base import Family
from bayes_epi.families.tracing.decision import IsolationProblem
from bayes_epi.families.tracing.evidence import UNKNOWN, YES, Assumptions, Ranker, Spread
from bayes_epi.families.tracing.examples import Simulation, simulate_tables
from bayes_epi.families.tracing.fitting import NAMES, PARAMETERS, TracingModel
from bayes_epi.families.tracing.likelihood_ratio import INFECTED, INFECTIOUS, best_spread
from bayes_epi.families.tracing.ranking import METHODS, follow, listing
from bayes_epi.families.tracing.records import parse_records, read_cells
from bayes_epi.families.tracing.sampler import Gibbs
from bayes_epi.families.tracing.trials import hit_ratio
from bayes_epi.observation import simulated as counts

SOURCE = "tracing tables"
LISTED = 15


class TracingOptions(Settings):
    contacts: str | None = Field(default=None, description="A table of date, person, other, and hours or minutes.")
    tests: str | None = Field(default=None, description="A table of date, person and result.")
    symptoms: str | None = Field(default=None, description="A table of date, person and symptoms (yes or no).")
    simulation: Simulation | None = Field(default=None, description="A simulated outbreak, in place of the tables.")
    assumptions: Assumptions = Field(default=Assumptions(), description="The disease's course and its signs' errors.")

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.simulation and (self.contacts or self.tests or self.symptoms):
            raise ValueError("give either tables or a simulation, not both.")
        return self


@dataclass(frozen=True, eq=False)
class _Totals(Dataset):
    """The tables' daily totals, hashed as the tables themselves are."""

    records: str = ""

    def digest(self) -> str:
        return self.records


class TracingFamily(Family):
    """`counts` are the daily totals of positive tests and of reported symptoms. The fit uses each person's own."""

    name = "tracing"
    parameters = PARAMETERS
    Options = TracingOptions
    sampler = Gibbs()
    Problem = IsolationProblem
    needs_data = False
    forecasts = False

    @classmethod
    def read_tables(cls, options: TracingOptions, folder: Path | None) -> dict[str, pd.DataFrame]:
        if options.simulation:
            return simulate_tables(options.simulation, options.assumptions, folder)
        return read_cells(options.contacts, options.tests, options.symptoms, base=folder)

    @classmethod
    def take_tables(cls, options: Mapping[str, Any]) -> tuple[Mapping[str, Any], dict[str, pd.DataFrame] | None]:
        sources = {name: options.get(name) for name in ("contacts", "tests", "symptoms")}
        names = {
            name: os.fspath(source) if isinstance(source, str | os.PathLike) else "a DataFrame"
            for name, source in sources.items()
            if source is not None
        }
        return {**options, **names}, read_cells(*sources.values()) if names else None

    def build(self) -> None:
        if any(dataset.source != SOURCE for dataset in self.datasets):
            raise InputError(
                "The tracing model reads tables of people, not of counts. In a study file, name them as contacts, "
                "tests and symptoms under [options], and leave out [data]."
            )
        self.records = records = parse_records(self.tables)
        self.model = model = TracingModel(records.days, self.options.assumptions, self.priors.overrides)
        self.notes += [Note("", "", text) for text in records.notes]
        signs = {"positive_tests": model.tests, "symptom_reports": model.symptoms}
        self._asked = np.array([(each != UNKNOWN).any(axis=0) for each in signs.values()])
        series = {
            name: Series(records.dates[days], records.dates[days], (each == YES).sum(axis=0)[days])
            for (name, each), days in zip(signs.items(), self._asked, strict=True)
            if days.any()
        }
        if not series:
            raise InputError("No row of the tests or symptoms says yes or no, so there is nothing to fit.")
        simulated = self.options.simulation is not None
        self.datasets = (
            _Totals(series, "", model.people, source=SOURCE, simulated=simulated, records=records.digest()),
        )
        self._table = counts.observation_table("", series)
        parameters = [self.priors(name) for name in NAMES]
        counts.observe(self.replicate, parameters, self._table)

    @property
    def observations(self) -> pd.DataFrame:
        return self._table

    def replicate(self, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A new outbreak's `counts`, from one value of each of NAMES."""
        return self.model.simulate(Spread(*values), rng)[self._asked]

    @cached_property
    def rankers(self) -> dict[str, Ranker]:
        """Each method after the last day of the tables. Update only its `repeated` copies."""
        days, assumptions = self.records.days, self.options.assumptions
        spread = best_spread(days, assumptions)
        return {method: follow(days, method, spread, assumptions) for method in METHODS}

    def ranking(self, draws: Draws) -> pd.DataFrame:
        """Everyone by their chance of being infected, that is, exposed or infectious."""
        health = draws["health"]
        chances = {
            name: (of > 0)[health].mean(axis=0) for name, of in (("infected", INFECTED), ("infectious", INFECTIOUS))
        }
        return listing(self.records, **chances)

    def estimates(self, draws: Draws) -> list[Estimates]:
        """From everyone's histories, which a run of release 0.1 lacks. A few people are too few for a daily R."""
        if "infections" not in draws:
            return []
        daily = {"infections": draws["infections"], "share_infected": 1 - draws["susceptible"] / self.model.people}
        return [Estimates("", self.records.dates, daily)]

    def disease(self) -> list[str]:
        course = self.options.assumptions
        return [
            f"The disease is latent for {course.latent_days:g} days, then infectious for {course.early_days:g} before "
            f"any symptoms and {course.ill_days:g} after. The defaults are COVID-19's: change them under assumptions."
        ]

    def findings(self, draws: Draws) -> list[str]:
        infected = (INFECTED > 0)[draws["health"]]
        likely = infected.mean(axis=0) > 0.5
        hourly = -np.expm1(-draws["transmission"] / 24)
        untested = likely & ~(self.model.tests == YES).any(axis=1)
        return [
            f"On {self.records.dates[-1]}, {estimate(infected.sum(axis=1))} of {self.model.people:,} people were "
            f"infected, and {estimate(draws['infectious'][:, -1])} infectious.",
            f"Likelier infected than not: {likely.sum():,} people, of whom {untested.sum():,} never tested positive.",
            f"An hour with an infectious person infects {estimate(100 * hourly)} in 100.",
        ]

    def assumptions(self) -> list[str]:
        return [
            "The last seven recorded days of contacts repeat, and an isolated person meets no one, even at home.",
            "The course of the disease and the errors of tests and symptoms are assumed, not fitted.",
            "Who was tested may depend on what is in the tables, but not on signs that are missing from them.",
        ]

    def exhibits(self, draws: Draws) -> list[Exhibit]:
        dates, simulated = self.records.dates, "true_health" in self.tables
        traces = [band("Inferred", dates, draws["infectious"])]
        if simulated:
            traces.append(line("Simulated truth", dates, self.tables["true_infectious"]["people"][: len(dates)]))
        top = self.ranking(draws).head(LISTED)
        return [
            Chart(
                name="infectious",
                title="People who were infectious",
                caption=f"Median with {bands_text()} bands, given all the days' evidence.",
                panels=[Panel(y_label="People", traces=traces)],
            ),
            Table(
                title="Likeliest to be infected",
                caption="Infected means exposed or infectious. The run's ranking.csv lists everyone.",
                columns=["Person", "Infected", "Infectious", "Last positive", "Last negative", "Last symptoms"],
                rows=[[row[0], *map(share, row[1:3]), *row[3:]] for row in top.itertuples(index=False)],
            ),
            *(self._against_truth(draws) if simulated else []),
        ]

    def _against_truth(self, draws: Draws) -> list[Table]:
        health = self.tables["true_health"].set_index("person")["health"].loc[self.records.people].to_numpy()
        infected = INFECTED[health] > 0
        scores = {"posterior": (INFECTED > 0)[draws["health"]].mean(axis=0)}
        scores |= {method: each.priority().clip(0) for method, each in self.rankers.items()}
        found = Table(
            title="Against the simulated truth",
            caption=f"Of the {infected.sum():,} people infected on the last day, the share among each method's first "
            f"{infected.sum():,}. This is one outbreak, so small differences are down to chance.",
            columns=["Method", "Found"],
            rows=[[name, f"{hit_ratio(score, infected):.0%}"] for name, score in scores.items()],
        )
        recovered = Table(
            title="The simulation's own values",
            caption="",
            columns=["Parameter", "Truth", f"Posterior ({level_text()} interval)"],
            rows=[
                [n, f"{x:g}", estimate(draws[n])] for n, x in zip(NAMES, self.options.simulation.spread, strict=True)
            ],
        )
        return [found, recovered] if infected.any() else [recovered]
