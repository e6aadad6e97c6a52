"""The town as a model family: its priors, its replicated counts, its futures and its part of a report."""

import numpy as np
import pandas as pd

from bayes_epi.core.draws import Draws, draw_count, evenly
from bayes_epi.core.exhibits import Chart, Exhibit, Panel, Table, band, estimate, line, number, share
from bayes_epi.core.intervals import bands_text, level_text
from bayes_epi.core.seeds import stream
from bayes_epi.data.dataset import DAY, Note, Series
from bayes_epi.families.base import Family
from bayes_epi.families.town.calibration import NAMES, PARAMETERS, Calibration, Calibrator
from bayes_epi.families.town.decision import StageProblem
from bayes_epi.families.town.effects import EFFECTS, StageEffects, draw_effects
from bayes_epi.families.town.sampler import Emulation
from bayes_epi.families.town.simulator import Simulator
from bayes_epi.families.town.world import TownWorld
from bayes_epi.observation import simulated as counts

SHOWN_RUNS = 200
_WORDS = (
    "Days from the start of measures until a tenth of the total has passed",
    "Days from there to half",
    "Days from there to nine tenths",
    "Total",
)


class TownOptions(Calibration):
    @property
    def beds(self) -> int:
        return self.town.beds


class TownFamily(Family):
    """`counts` are sums over weeks, as a small town's daily counts are mostly zero."""

    name = "town"
    parameters = PARAMETERS
    Options = TownOptions
    sampler = Emulation()
    Problem = StageProblem
    forecasts = False

    def build(self) -> None:
        self.calibrator = Calibrator(self.data, self.options, self.priors.overrides)
        signal, daily = self.calibrator.signal, self.calibrator.observed
        if self.options.measures_from is None:
            self.notes.append(Note(str(daily.first[0]), "", "Measures are taken to begin here. Set measures_from."))
        for unused in self.data.series.keys() - {signal}:
            self.notes.append(Note("", unused, f"Not used: the town is matched to {signal} alone."))
        self.options = self.calibrator.calibration
        self._weeks = np.unique((daily.last - daily.first[0]) // (7 * DAY), return_index=True)[1]
        weekly = Series(
            daily.first[self._weeks], np.maximum.reduceat(daily.last, self._weeks), self._by_week(daily.count)
        )
        self._table = counts.observation_table(self.data.region, {signal: weekly})
        parameters = [self.priors(name) for name in NAMES]
        for effect in EFFECTS:
            self.priors(effect.name)
        counts.observe(lambda values, rng: self.replicate(values[None], rng)[0], parameters, self._table)

    @property
    def observations(self) -> pd.DataFrame:
        return self._table

    def _by_week(self, daily: np.ndarray) -> np.ndarray:
        return np.add.reduceat(daily, self._weeks, axis=-1)

    def replicate(self, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A new run's `counts` for each row of values, scaled to the reported total if only the shape is matched."""
        weekly = self._by_week(self.calibrator.simulate(values, int(rng.integers(2**62))))
        if self.options.match == "counts":
            return weekly
        return weekly * self._table["count"].sum() / np.maximum(weekly.sum(axis=1, keepdims=True), 1)

    def stage_effects(self, draws: Draws, seed: int) -> StageEffects:
        """Those of the draws. A posterior that was saved without them gets them from their priors."""
        fresh = draw_effects(self.priors, draw_count(draws), stream(seed, "effects"))
        return StageEffects(*(draws.get(name, fresh[name]) for name in StageEffects._fields))

    def simulator(self, draws: Draws, seed: int, beds: float | None = None) -> Simulator:
        town = self.options.town if beds is None else self.options.town.with_beds(beds)
        effects = self.stage_effects(draws, seed)
        return Simulator(town, draws["spread_rate"], draws["distancing"], effects=effects, seed=seed)

    def world(self, draws: Draws, days: int, rng: np.random.Generator, beds: float | None) -> TownWorld:
        return TownWorld(self.simulator(draws, int(rng.integers(2**62)), beds), len(draws["spread_rate"]), days)

    def disease(self) -> list[str]:
        course = self.options.town.disease
        return [
            f"The disease is latent for about {course.latent_days[1]:g} days, then infectious for about "
            f"{course.early_days + course.ill_days[1]:g}. The defaults are COVID-19's: change them under town.disease."
        ]

    def findings(self, draws: Draws) -> list[str]:
        return [
            f"An hour with an infectious person infects with a chance of {estimate(100 * draws['spread_rate'])} "
            "in 100, before each person's own variation.",
            f"From {self.options.measures_from}, people gave up {estimate(100 * draws['distancing'])} "
            "in 100 of their contacts.",
        ]

    def assumptions(self) -> list[str]:
        town = self.options.town
        lines = [
            f"Each future is a fresh outbreak in a town of {town.people:,} people, from "
            f"{town.count(town.first_infections):,} first infections, with a spread rate drawn from the posterior.",
            "Nobody else brings the disease in. A timetable from day 0 assumes that the day of the first infections "
            "is known; the rules wait for test results.",
            "The stages are those of Capobianco and others' Table 3. What their hygiene, masks and distancing achieve "
            "is drawn from priors, not fitted.",
        ]
        if self.options.match == "shape":
            lines.append(
                f"Only the timing of the {self.options.signal} was matched, not their number. A closed town runs out "
                "of people to infect far sooner than a region does, so the rates describe the town, not the region."
            )
        return lines

    def exhibits(self, draws: Draws) -> list[Exhibit]:
        calibrator, observed = self.calibrator, self.calibrator.observed
        values = np.column_stack([draws[name] for name in NAMES])
        runs = calibrator.simulate(values[evenly(len(values), SHOWN_RUNS)], 0)
        summaries = calibrator.summarise(runs)
        if not (took_off := np.isfinite(summaries[:, 0])).any():
            return []
        passed = runs[took_off].cumsum(axis=1)
        traces = [
            band("The town", observed.last, passed / passed[:, -1:]),
            line("Reported", observed.last, observed.count.cumsum() / observed.count.sum()),
        ]
        rows = [
            [words, number(target), estimate(column), share(np.mean(column >= target))]
            for words, target, column in zip(_WORDS, calibrator.target, summaries[took_off].T, strict=False)
        ]
        shape_only = self.options.match == "shape"
        scaled = " In the charts of counts, each run is scaled to the reported total." if shape_only else ""
        return [
            Chart(
                name="shape",
                title="The shape of the wave",
                caption=f"Median with {bands_text()} bands, over the {took_off.sum()} of {SHOWN_RUNS} runs from the "
                f"posterior that took off. They had {estimate(passed[:, -1])} {calibrator.signal} each.{scaled}",
                panels=[Panel(y_label=f"Share of all {calibrator.signal} so far", traces=traces, percent=True)],
            ),
            Table(
                title="What was matched",
                caption="A share near 0% or 100% marks a feature that the town cannot reproduce.",
                columns=["Feature", "Reported", f"The town ({level_text()} interval)", "Runs at or above the report"],
                rows=rows,
            ),
        ]
