"""One daily step, turned into a differentiable PyTensor op and a compiled stochastic simulator."""

from bayes_epi.engine.dynamics import Dynamics, Flow
from bayes_epi.engine.op import integrate
from bayes_epi.engine.simulator import Simulator

__all__ = ["Dynamics", "Flow", "Simulator", "integrate"]
