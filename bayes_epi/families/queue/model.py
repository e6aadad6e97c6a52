"""The queue family as a PyMC model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray
from scipy import sparse

from bayes_epi.data.dataset import DAY, Note
from bayes_epi.engine.durations import mean_days
from bayes_epi.engine.renewal import renew
from bayes_epi.errors import InputError
from bayes_epi.exhibits import Exhibit
from bayes_epi.families.base import Draws, Family
from bayes_epi.families.queue import summary
from bayes_epi.families.queue.futures import KNOT_DAYS, SHARES, Futures, QueueWorld
from bayes_epi.families.queue.options import DELAYS, PRESETS, Options
from bayes_epi.families.queue.parameters import PARAMETERS
from bayes_epi.families.queue.stages import Stages
from bayes_epi.families.world import Action
from bayes_epi.observation import Reports, autoregression, log_odds_process, serosurveys
from bayes_epi.observation.calendar import guess_calendar
from bayes_epi.observation.linear import product
from bayes_epi.observation.reports import spread_daily
from bayes_epi.priors import Prior

SHORTEST = 14
_NO_DEPLETION = 1e30


class QueueFamily(Family):
    """The modelled days are a seed of steady growth, then one mean delay from infection to report, then the data."""

    name = "queue"
    parameters = PARAMETERS
    Options = Options

    def build(self) -> None:
        self._resolve()
        stages, delays, population = self.stages, self.futures.delays, self.data.population
        days, lead, past = len(self.data.dates), self._lead, len(stages.profile)
        seeded = max(past, *(len(delay.pmf) for delay in delays.values()))
        total = seeded + lead + days
        dates = self.data.end - np.arange(total)[::-1] * DAY
        self.pymc.add_coords({"date": self.data.dates, "modelled_date": dates})

        mitigation = self._mitigation(dates[seeded:])
        r = self.priors("basic_reproduction_number") * (1 - mitigation)
        shares = {
            signal: log_odds_process(
                name, self.priors(name), self.priors(f"{name}_step"), total, KNOT_DAYS, total - days + KNOT_DAYS
            )
            for signal, name in SHARES.items()
        }
        first_share = shares["cases"][0]
        escaped = pt.exp(-self.data.before.get("cases", 0) / first_share / population)
        rise = pt.exp(stages.growth_rate(r[0] * escaped) * np.arange(-seeded, 0))
        seed = self.priors("initial_cases") / first_share * rise
        at_start = population * pt.minimum(escaped, pt.exp(-seed.sum() / population))
        infections, susceptible = renew(at_start, seed[-past:], r / population, stages.profile)
        infections = pt.concatenate([seed, infections[past:]])

        events = {s: product(delay.matrix(total)[-days:], infections * shares[s]) for s, delay in delays.items()}
        self.reports.observe(events, self.priors)
        if self.options.surveys:
            serosurveys("survey", 1 - susceptible[past:] / population, dates[seeded:], self.options.surveys)
        unlimited, _ = renew(_NO_DEPLETION, rise[-past:], r * escaped / _NO_DEPLETION, stages.profile)
        self._level = (self._information() * pt.log(unlimited[past : past + days])).sum()

        remaining = sparse.diags_array(stages.infected, offsets=total - days - np.arange(past), shape=(days, total))
        daily = {
            "infections": infections,
            "infected": product(remaining, infections),
            "mitigation": mitigation,
            "reproduction_number": r * susceptible[past - 1 : -1] / population,
            **{f"daily_{name}": shares[signal] for signal, name in SHARES.items()},
        }
        for name, value in daily.items():
            pm.Deterministic(name, value[-days:], dims="date")
        pm.Deterministic("infection_history", infections, dims="modelled_date")
        pm.Deterministic("final_susceptible", susceptible[-1])

    def _resolve(self) -> None:
        """Settle every option and default prior that depends on the preset or the data."""
        dataset, options = self.data, self.options
        if "cases" not in dataset.series:
            raise InputError(f"The queue model needs cases; the data has {', '.join(dataset.series)}.")
        if len(dataset.dates) < SHORTEST:
            raise InputError(f"The queue model needs {SHORTEST} days of data or more, not {len(dataset.dates)}.")
        if options.mitigation_start and np.datetime64(options.mitigation_start) > dataset.end:
            raise InputError(
                f"mitigation_start, {options.mitigation_start}, is after the data ends on {dataset.end}. "
                "If nothing has been done yet, give that last day."
            )
        defaults = PRESETS[options.preset] | {"holidays": guess_calendar(dataset.region)}
        update = {name: value for name, value in defaults.items() if getattr(options, name) is None}
        self.options = options = options.model_copy(update=update | {"delays": DELAYS | options.delays})
        self.reports = Reports(dataset, tuple(SHARES), incomplete=options.incomplete, holidays=options.holidays)
        self.stages = Stages(options.latency.pmf, options.infectious_period.pmf)
        delays = {signal: options.latency + options.delays[signal] for signal in self.reports.series}
        self.futures = Futures(dataset, self.stages, delays)
        self._lead = round(mean_days(delays["cases"].pmf))
        self._cases = spread_daily(dataset, "cases")
        first_week = max(self._cases[~np.isnan(self._cases)][:7].mean(), 0.2)
        self.priors.set_default("initial_cases", Prior("LogNormal", median=float(f"{first_week:.2g}"), sigma=1.5))
        self.notes += [Note("", name, "Not used by this model.") for name in dataset.series if name not in SHARES]

    def _mitigation(self, dates: NDArray[np.datetime64]) -> Any:
        """None before it starts; from then, its log-odds walk from week to week."""
        free = int(np.sum(dates < np.datetime64(self.options.mitigation_start or dates[0])))
        self._r0_seen = free > 0
        start, step = pm.math.logit(self.priors("initial_mitigation")), self.priors("mitigation_step")
        log_odds = autoregression("mitigation", start, 1.0, step, len(dates), lead=free)
        pm.Deterministic("final_log_odds", log_odds[-1])
        return pt.sigmoid(log_odds) * (np.arange(len(dates)) >= free)

    def _information(self) -> NDArray[np.float64]:
        """Each day's share of what the reports say about the size of the epidemic."""
        counts = np.nan_to_num(self._cases) + 1e-3
        precision = 1 / (1 / counts + self.priors["cases_noise"].prior.median ** 2)
        return precision / precision.sum()

    def shears(self) -> Mapping[str, Any]:
        # The counts fix the epidemic's size in mid-window, which is the first day's times all the growth since.
        return {"initial_cases": self._level}

    def project(self, draws: Draws, days: int, rng: np.random.Generator) -> Mapping[str, NDArray[np.float64]]:
        return self.futures.project(draws, days, rng)

    def controlled_world(
        self,
        draws: Draws,
        days: int,
        rng: np.random.Generator,
        levels: Mapping[float, Action],
        outbreak: Sequence[int] | None,
    ) -> QueueWorld:
        return QueueWorld(self.futures, draws, days, rng, levels, outbreak)

    def findings(self, draws: Draws) -> list[str]:
        return summary.findings(self.data, self.stages, draws)

    def assumptions(self) -> list[str]:
        return summary.assumptions(self.options, self._r0_seen)

    def exhibits(self, draws: Draws) -> list[Exhibit]:
        return summary.exhibits(self.data, self.stages, draws)
