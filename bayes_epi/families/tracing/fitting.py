"""The posterior over how the disease spreads through recorded contacts, and over who has it now."""

import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from bayes_epi.core import limits
from bayes_epi.core.priors import Parameter, Prior, PriorLike, Priors
from bayes_epi.core.threads import in_parallel
from bayes_epi.families.tracing import gibbs
from bayes_epi.families.tracing.evidence import UNKNOWN, Assumptions, Day, Spread
from bayes_epi.families.tracing.likelihood_ratio import INFECTIOUS, SUSCEPTIBLE, sign_chances, transitions
from bayes_epi.families.tracing.outbreaks import NetworkOutbreak

PARAMETERS = (
    Parameter(
        "transmission",
        Prior("LogNormal", median=0.5, sigma=1.0),
        "Hazard of infection from a whole day with one infectious person",
        "The town's 2% an hour, give or take a factor of seven.",
    ),
    Parameter(
        "outside",
        Prior("LogitNormal", median=0.0005, sigma=1.0),
        "Daily hazard of infection from contacts that were not recorded",
        "From one in 15,000 to one in 300.",
    ),
    Parameter(
        "initial",
        Prior("LogitNormal", median=0.01, sigma=1.0),
        "Share of people exposed before the first day",
        "From one in 700 to one in 15.",
    ),
)
NAMES = tuple(parameter.name for parameter in PARAMETERS)
PERSON_DAYS = 1_000_000


class Sweeps(NamedTuple):
    """By (chain, draw, ...): NAMES, each person's state after the last day; and by day, the numbers infectious,
    newly infected and still susceptible."""

    values: np.ndarray
    health: np.ndarray
    infectious: np.ndarray
    infections: np.ndarray
    susceptible: np.ndarray


class TracingModel:
    """Who was tested, and who reported, may depend on anything that is in the tables, but on nothing else."""

    def __init__(
        self, days: Sequence[Day], assumptions: Assumptions | None = None, priors: Mapping[str, PriorLike] | None = None
    ) -> None:
        self.days, self.people, self.assumptions = days, len(days[0].tests), assumptions or Assumptions()
        limits.enforce(
            self.people * len(days),
            PERSON_DAYS,
            "person-days",
            "Fit a shorter period, or use bayes_epi.rank_people, which filters without fitting.",
        )
        self.priors = Priors(PARAMETERS, priors)
        self.tests = np.column_stack([day.tests for day in days])
        self.symptoms = np.column_stack([day.symptoms for day in days])

    def problem(self) -> gibbs.Problem:
        days = len(self.days)
        one, other, weight = map(np.concatenate, zip(*(day.contacts for day in self.days), strict=True))
        when = np.repeat(np.arange(days), [len(day.contacts.one) for day in self.days])
        entries = np.append(one * days + when, other * days + when), np.append(other, one)
        met = sparse.csr_array((np.tile(weight.astype(float), 2), entries), (self.people * days, self.people))
        tests, symptoms = (np.array([np.ones(gibbs.STATES), 1 - yes, yes]) for yes in sign_chances(self.assumptions))
        quantiles = np.array([self.priors[name].prior.quantile(special.ndtr(gibbs.SCORES)) for name in NAMES])
        quantiles[2] = quantiles[2].clip(max=1 - 1e-12)
        return gibbs.Problem(
            met.indptr.astype(np.int64),
            met.indices.astype(np.int32),
            met.data,
            (3 * (self.tests - UNKNOWN) + self.symptoms - UNKNOWN).astype(np.int8),
            (tests[:, None] * symptoms).reshape(9, gibbs.STATES),
            transitions(self.assumptions),
            quantiles,
        )

    def sample(
        self, draws: int, thin: int, chains: int, seed: int = 0, tune: int = 100, deadline: float = np.inf
    ) -> Sweeps:
        """Chains start from draws of the prior, and discard `tune` draws. Raises TimeoutError past the `deadline`."""
        problem = self.problem()

        def run(rng: np.random.Generator) -> list[np.ndarray]:
            chain = gibbs.Chain.start(self.people, len(self.days), rng.normal(size=3).clip(-2, 2))
            key, kept = rng.integers(2**64, dtype=np.uint64), []
            for draw in range(tune + draws):
                if time.monotonic() > deadline:
                    raise TimeoutError
                gibbs.sweep(problem, chain, key, draw * thin, thin)
                if draw < tune:
                    continue
                health = chain.health[:, 1:]
                susceptible = (chain.health == SUSCEPTIBLE).sum(axis=0)
                daily = (INFECTIOUS > 0)[health].sum(axis=0), -np.diff(susceptible), susceptible[1:]
                kept.append((chain.values.copy(), health[:, -1].copy(), *daily))
            return [np.array(part) for part in zip(*kept, strict=True)]

        by_chain = in_parallel(run, np.random.default_rng(seed).spawn(chains))
        return Sweeps(*map(np.array, zip(*by_chain, strict=True)))

    def simulate(self, spread: Spread, rng: np.random.Generator) -> np.ndarray:
        """Positive tests and reported symptoms by day, in a new outbreak with the same contacts and people asked."""
        contacts, nobody = [day.contacts for day in self.days], np.zeros(self.people, bool)
        outbreak = NetworkOutbreak(self.people, contacts, spread, self.assumptions, int(rng.integers(2**62)))
        lived = [outbreak.live(day, nobody) for day in range(len(contacts))]
        infectious, ill = np.transpose([(truth.infectious, truth.ill) for truth in lived], (1, 2, 0))
        assumed, rows = self.assumptions, []
        for asked, true, missed, false in (
            (self.tests != UNKNOWN, infectious, assumed.false_negative, assumed.false_positive),
            (self.symptoms != UNKNOWN, ill, assumed.missed_symptoms, assumed.false_symptoms),
        ):
            really = (asked & true).sum(axis=0)
            rows.append(rng.binomial(really, 1 - missed) + rng.binomial(asked.sum(axis=0) - really, false))
        return np.array(rows)
