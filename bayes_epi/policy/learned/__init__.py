"""Policies for the town that are learned by reinforcement. The environments are in `learned.environment`."""

from bayes_epi.policy.learned.actor import LearnedPolicy
from bayes_epi.policy.learned.rule import summarise
from bayes_epi.policy.learned.sac import Learning, learn

__all__ = ["LearnedPolicy", "Learning", "learn", "summarise"]
