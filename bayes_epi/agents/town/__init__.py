"""An agent-based town, after Capobianco and others, "Agent-Based Markov Modeling for Improved COVID-19 Mitigation
Policies"."""

from bayes_epi.agents.town.episodes import StageReward, play
from bayes_epi.agents.town.regulations import STAGES, Regulation
from bayes_epi.agents.town.schedules import BENCHMARKS, Schedule
from bayes_epi.agents.town.settings import Disease, Testing, Town, Tracing
from bayes_epi.agents.town.simulator import Simulator

__all__ = [
    "BENCHMARKS",
    "STAGES",
    "Disease",
    "Regulation",
    "Schedule",
    "Simulator",
    "StageReward",
    "Testing",
    "Town",
    "Tracing",
    "play",
]
