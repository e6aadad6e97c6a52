"""Susceptible, latent, mild, severe, recovered, dead; those detected are a subset of each."""

from bayes_epi.families.seird.model import Seird

__all__ = ["Seird"]
