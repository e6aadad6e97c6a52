"""Carry each posterior draw, with its hidden state, on past the data."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from bayes_epi.engine import Simulator
from bayes_epi.families.base import Draws
from bayes_epi.families.seird.dynamics import DYNAMICS
from bayes_epi.families.seird.initial import severe_exit
from bayes_epi.families.seird.options import ACTIONS
from bayes_epi.families.world import Indices
from bayes_epi.observation import Delay, Reports
from bayes_epi.observation.linear import product
from bayes_epi.observation.processes import continue_autoregression, continue_log_odds
from bayes_epi.observation.reports import spread_daily

UNLIMITED = 1e15
KNOT_DAYS = {"severity": 14, "mild_testing": 14, "severe_testing": 28}
RECENT_DAYS = 14
_STATES = len(DYNAMICS.states)


def simulator(draws: Draws, days: int, rng: np.random.Generator, beds: float | None, level: int | None) -> Simulator:
    """With no `level`, a forecast: R drifts back towards 1 as people react. With the level now in force, a policy
    simulation: each action sets R, relative to its last fitted value, and nothing else pulls it back."""
    persistence = draws["transmission_persistence"] if level is None else 1.0
    drift = continue_autoregression(rng, draws["final_drift"], persistence, draws["transmission_step"], days)
    change = draws["transmission_stretch"][:, None] * (drift - draws["final_drift"][:, None])
    values: dict[str, Any] = {"case_to_closed": 1.0, **draws, "beds": beds or UNLIMITED, "restriction": 1.0}
    values["transmission"] = draws["daily_transmission"][:, -1:] * np.exp(np.minimum(change, 10))
    for name, every in KNOT_DAYS.items():
        values[name] = continue_log_odds(rng, draws[f"daily_{name}"][:, -1], draws[f"{name}_step"], days, every)
    if level is not None:
        partial, full = 1 - draws["partial_restriction_effect"], 1 - draws["full_restriction_effect"]
        factors = np.stack([np.ones_like(partial), partial, partial * full], axis=1)
        values["restriction"] = factors / factors[:, [level]]
    return Simulator(DYNAMICS, values | dict(zip(DYNAMICS.states, draws["final_state"].T, strict=True)), rng)


class _RecentReports:
    """A fortnight's total of one signal: the real reports for days in the data, delayed and noisy ones after."""

    def __init__(
        self, reports: Reports, signal: str, past: NDArray[Any], noise: Any, rng: np.random.Generator, days: int
    ) -> None:
        delay = reports.delays.get(signal, Delay())
        self.memory = RECENT_DAYS + len(delay.pmf) - 1
        self.delay = sparse.csr_array(delay.matrix(self.memory)[-RECENT_DAYS:])
        self.past = np.pad(past, ((0, 0), (self.memory, 0)), mode="edge")[:, -self.memory :]
        self.real = np.full(RECENT_DAYS + days, np.nan)
        if signal in reports.series and signal not in reports.incomplete:
            known = spread_daily(reports.dataset, signal)[-RECENT_DAYS:]
            self.real[RECENT_DAYS - len(known) : RECENT_DAYS] = known
        variance = np.reshape(noise, (-1, 1)) ** 2
        self.noise = rng.gamma(1 / variance, variance, (len(past), RECENT_DAYS + days))

    def total(self, events: NDArray[Any], draw: Indices, day: int) -> NDArray[np.float64]:
        real = self.real[day : day + RECENT_DAYS]
        simulated = product(self.delay, events) * self.noise[draw, day : day + RECENT_DAYS]
        return np.where(np.isnan(real), simulated, real).sum(axis=1)


class SeirdWorld:
    """A path's state is its compartments, then the recent detections and deaths that are still reaching reports."""

    actions = ACTIONS

    def __init__(
        self, reports: Reports, draws: Draws, days: int, rng: np.random.Generator, beds: float | None, current: int
    ) -> None:
        self.simulator = simulator(draws, days, rng, beds, current)
        self.draws, self.days, self.current = self.simulator.draws, days, current
        self.population = float(reports.dataset.population or 0)
        self._fatality = draws["severe_to_dead"] / severe_exit(draws)
        final = dict(zip(DYNAMICS.states, draws["final_state"].T, strict=True))
        deaths = draws.get("deaths_events", (final["dead_awaiting_report"] * draws["death_to_reported"])[:, None])
        self._recent = {
            signal: _RecentReports(reports, signal, past, draws.get(f"{signal}_noise", 0.25), rng, days)
            for signal, past in (("cases", draws["detections"]), ("deaths", deaths))
        }
        self._splits = [_STATES, _STATES + self._recent["cases"].memory]

    def start(self, draw: Indices) -> NDArray[np.float64]:
        return np.hstack([self.simulator.initial[draw], *(recent.past[draw] for recent in self._recent.values())])

    def advance(
        self, state: NDArray[Any], draw: Indices, action: Indices, first: int, days: int
    ) -> tuple[NDArray[Any], Mapping[str, NDArray[Any]]]:
        people, *memories = np.hsplit(state, self._splits)
        record = ("deaths", "infections", "severe", "detections", "registered_deaths")
        people, series = self.simulator.advance(people, draw, action, first, days, record)
        latest = [series.pop("detections"), series.pop("registered_deaths")]
        memories = [np.hstack(pair)[:, days:] for pair in zip(memories, latest, strict=True)]
        return np.hstack([people, *memories]), series

    def observe(self, state: NDArray[Any], draw: Indices, day: int) -> Mapping[str, NDArray[Any]]:
        people, *memories = np.hsplit(state, self._splits)
        seen = {
            name: self._recent[name].total(events, draw, day)
            for name, events in zip(self._recent, memories, strict=True)
        }
        return seen | {"in_hospital": people[:, DYNAMICS.states.index("severe_detected")]}

    def pending_deaths(self, state: NDArray[Any], draw: Indices) -> NDArray[Any]:
        now = dict(zip(DYNAMICS.states, state.T, strict=False))
        severity = self.simulator.inputs[draw, -1, DYNAMICS.inputs.index("severity")]
        worsening = severity * (now["latent"] + now["mild_hidden"] + now["mild_detected"])
        return self._fatality[draw] * (worsening + now["severe_hidden"] + now["severe_detected"])
