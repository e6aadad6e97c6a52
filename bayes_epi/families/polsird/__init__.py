"""Reported and unreported infections in many regions, under policies whose effects the regions share."""

from bayes_epi.families.polsird.model import Polsird

__all__ = ["Polsird"]
