"""Continuous control of mobility: the trade-off between infection and the economy's stability."""

from bayes_epi.policy.control.decide import decide_mobility
from bayes_epi.policy.control.settings import ControlSettings

__all__ = ["ControlSettings", "decide_mobility"]
