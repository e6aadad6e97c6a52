"""Susceptible, active, recovered, dead, with log-odds that drift and an infection rate tied to mobility."""

from bayes_epi.families.mobility.model import MobilitySird

__all__ = ["MobilitySird"]
