"""From days of evidence to a ranked list of people."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayes_epi.agents.tracing.algorithm1 import Algorithm1
from bayes_epi.agents.tracing.baselines import BASELINES, Baseline
from bayes_epi.agents.tracing.evidence import NO, YES, Assumptions, Ranker, Spread
from bayes_epi.agents.tracing.likelihood_ratio import LikelihoodRatio
from bayes_epi.agents.tracing.records import Records
from bayes_epi.errors import InputError, suggest

METHODS = ("likelihood-ratio", "algorithm-1", *BASELINES)


def ranker(method: str, people: int, spread: Spread | None = None, assumptions: Assumptions | None = None) -> Ranker:
    if method not in METHODS:
        raise InputError(f"There is no ranking method {method!r}. {suggest(method, METHODS)}")
    if method in BASELINES:
        return Baseline(people, method)
    return Algorithm1(people, assumptions) if method == "algorithm-1" else LikelihoodRatio(people, spread, assumptions)


def final_scores(
    records: Records, methods: Iterable[str], spread: Spread | None, assumptions: Assumptions | None
) -> dict[str, np.ndarray]:
    """Each method's priorities after the last day. Algorithm 1 takes its number infected from the filter."""
    names = dict.fromkeys([METHODS[0], *methods])
    rankers = {name: ranker(name, len(records.people), spread, assumptions) for name in names}
    counter, *others = rankers.values()
    for day in records.days:
        infected = counter.update(day, 0).sum()
        for other in others:
            other.update(day, infected)
    return {name: each.priority() for name, each in rankers.items()}


def listing(records: Records, **columns: np.ndarray) -> pd.DataFrame:
    """People by the first of `columns`, highest first, with the date of their latest signs. Ties keep their order."""
    table = pd.DataFrame({"person": records.people, **columns})
    for name, field, sign in (("last_positive", 1, YES), ("last_negative", 1, NO), ("last_symptoms", 2, YES)):
        latest = np.full(len(table), "", object)
        for date, day in zip(records.dates, records.days, strict=True):
            latest[day[field] == sign] = str(date)
        table[name] = latest
    table = table.sort_values(next(iter(columns)), ascending=False, kind="stable")
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="rank"))


def rank(
    records: Records, method: str = METHODS[0], *, spread: Spread | None = None, assumptions: Assumptions | None = None
) -> pd.DataFrame:
    """Everyone, likeliest to be infected first, in one pass over the days and with no fit."""
    return listing(records, score=final_scores(records, [method], spread, assumptions)[method].clip(0))
