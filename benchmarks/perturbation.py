"""Algorithms 1, 2 and 4 of Eftekhari and others (arXiv:2008.00375): a least-squares fit and its perturbation band.

The paper leaves the grid and the numbers of runs open; the choices here are the constants below. Transition
probabilities are arrays [5, ...] in the order L→Im, Im→Is, Im→R, Is→R, Is→D.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

Array = NDArray[np.float64]
INITIAL = np.array([0.2, 0.017, 0.024, 0.012, 0.009])
INFLATION, TRAINING_DAYS, ITERATIONS, RUNS, OUTER, INNER = 10, 40, 4, 4, 400, 10
FACTORS, R_GRID = (0.5, 1.0, 2.0), (0.2, 0.5, 0.8, 1.1, 1.5, 2.0, 2.7)


@dataclass(frozen=True)
class State:
    """`cases`, `deaths` and `recovered` are running totals over the training days."""

    population: int
    beds: float
    level: int
    severe_share: float
    cases: Array
    deaths: Array
    recovered: Array

    @property
    def active(self) -> Array:
        return self.cases - self.deaths - self.recovered

    def start(self, runs: int) -> dict[str, Array]:
        seen = {"mild": (1 - self.severe_share) * self.active[0], "severe": self.severe_share * self.active[0]}
        mild, severe = INFLATION * seen["mild"], INFLATION * seen["severe"]
        susceptible = self.population - 1.5 * mild - severe - INFLATION * (self.deaths[0] + self.recovered[0])
        values = {"susceptible": susceptible, "latent": mild / 2, "mild": mild, "severe": severe}
        values |= {"seen_mild": seen["mild"], "seen_severe": seen["severe"], "deaths": 0, "cases": 0}
        return {name: np.full(runs, round(value)) for name, value in values.items()}


def _exits(rng: np.random.Generator, people: Array, first: Array, second: Array) -> tuple[Array, Array]:
    one = rng.binomial(people, np.minimum(first, 1))
    return one, rng.binomial(people - one, np.clip(second / np.maximum(1 - first, 1e-9), 0, 1))


def _day(
    rng: np.random.Generator, x: dict[str, Array], p: Array, r0: Array, state: State, found: list[Array]
) -> dict[str, Array]:
    """Sections 2.2 and 2.3: the population process and, drawn apart from it, the observed one."""
    r = r0 + (2 - state.level) / 2
    infected = rng.binomial(x["susceptible"], -np.expm1(-r * (p[1] + p[2]) * x["mild"] / state.population))
    onsets, dying = rng.binomial(x["latent"], p[0]), p[4] * np.where(x["severe"] > state.beds, 3, 1)
    new = {"susceptible": x["susceptible"] - infected, "latent": x["latent"] + infected - onsets}
    for kind, into_mild, into_severe in (("", onsets, 0), ("seen_", *found)):
        worse, better = _exits(rng, x[f"{kind}mild"], p[1], p[2])
        home, dead = _exits(rng, x[f"{kind}severe"], p[3], dying)
        new[f"{kind}mild"] = x[f"{kind}mild"] + into_mild - worse - better
        new[f"{kind}severe"] = x[f"{kind}severe"] + into_severe + worse - home - dead
    return new | {"deaths": x["deaths"] + dead, "cases": x["cases"] + sum(found)}


def _unseen(x: dict[str, Array]) -> list[Array]:
    return [np.maximum(x[kind] - x[f"seen_{kind}"], 0) for kind in ("mild", "severe")]


def simulate(
    rng: np.random.Generator, x: dict[str, Array], p: Array, r0: Array, state: State, testing: Array
) -> dict[str, Array]:
    """Each compartment [day, run], from `x` on, under testing[day, mild or severe]."""
    days = [x]
    for chances in testing:
        found = [rng.binomial(people, chance) for people, chance in zip(_unseen(days[-1]), chances, strict=True)]
        days.append(_day(rng, days[-1], p, r0, state, found))
    return {name: np.array([day[name] for day in days]) for name in x}


def testing_probabilities(rng: np.random.Generator, p: Array, r0: Array, state: State) -> Array:
    """Algorithm 2."""
    x, testing = state.start(1), []
    for new in np.maximum(np.diff(state.cases), 0):
        found = [np.array([round(new * part)]) for part in (1 - state.severe_share, state.severe_share)]
        testing.append([min(n[0] / max(people[0], 1), 1) for n, people in zip(found, _unseen(x), strict=True)])
        x = _day(rng, x, p, r0, state, found)
    return np.array(testing)


def estimate(rng: np.random.Generator, state: State) -> tuple[Array, Array, Array]:
    """Algorithm 1, with the loss of equation 2.1: the probabilities, R0 and the testing probabilities."""
    grid = np.array([[*(INITIAL * f), r0] for f in itertools.product(FACTORS, repeat=5) for r0 in R_GRID])
    runs, best, rounds = grid.repeat(RUNS, axis=0).T, np.r_[INITIAL, 0.8], []
    for _ in range(ITERATIONS):
        testing = testing_probabilities(rng, best[:5], best[5], state)
        path = simulate(rng, state.start(runs.shape[1]), runs[:5], runs[5], state, testing)
        weekly = (path["deaths"][7:] - path["deaths"][:-7]) / (state.deaths[7:] - state.deaths[:-7])[:, None]
        active = (path["seen_mild"] + path["seen_severe"]) / state.active[:, None]
        loss = (((weekly - 1) ** 2).sum(axis=0) + ((active - 1) ** 2).sum(axis=0)).reshape(-1, RUNS).mean(axis=1)
        best = grid[loss.argmin()]
        rounds.append((loss.min(), best, testing))
    _, best, testing = min(rounds, key=lambda entry: entry[0])
    return best[:5], best[5], testing


def band(rng: np.random.Generator, state: State, days: int) -> dict[str, Array]:
    """Algorithm 4: the 5% and 95% curves [2, day] of reported cases and deaths since the training period."""
    p, r0, testing = estimate(rng, state)
    trained = simulate(rng, state.start(1), p, r0, state, testing)
    x = {name: path[-1].repeat(OUTER * INNER) * (name not in ("cases", "deaths")) for name, path in trained.items()}
    noisy = expit(rng.normal(logit(p), np.abs(logit(p)) / 3, (OUTER, 5))).repeat(INNER, axis=0).T
    # Testing goes on at its average or, where it has a trend, at its last value (here the last week's mean).
    trend = np.array([abs(np.corrcoef(np.arange(len(column)), column)[0, 1]) > 0.5 for column in testing.T])
    later = np.where(trend, testing[-7:].mean(axis=0), testing.mean(axis=0))
    path = simulate(rng, x, noisy, r0, state, np.tile(later, (days, 1)))
    means = {name: path[name][1:].reshape(days, OUTER, INNER).mean(axis=2) for name in ("cases", "deaths")}
    return {name: np.quantile(curves, [0.05, 0.95], axis=1) for name, curves in means.items()}
