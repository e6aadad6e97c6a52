"""One day of the SIRD model: equation 1 of Chen, Pun and Wong, in people.

Their β, γ and δ are the log-odds of `infection`, recovery and `death`; their I is `active`. The step is plain
arithmetic, so the same function runs on PyTensor scalars, NumPy arrays and JAX arrays.
"""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

from bayes_epi.engine import Dynamics, Flow

SIGNALS = {"infection": "cases", "recovery": "recovered", "death": "deaths"}
"""The reported signal of each process."""
COMPARTMENTS = ("active", "recovered", "dead")


def step(now: SimpleNamespace, flow: Flow) -> dict[str, Any]:
    risk = now.infection * now.active / now.population
    infections = flow(now.susceptible, risk)
    deaths = flow(now.active, now.death)
    recoveries = flow(now.active - deaths, now.survivor_recovery)
    return {
        "susceptible": now.susceptible - infections,
        "active": now.active + infections - deaths - recoveries,
        "recovered": now.recovered + recoveries,
        "dead": now.dead + deaths,
        # Rates, not draws: the likelihood adds the chance in each count.
        "new_cases": now.susceptible * risk,
        "new_recovered": now.active * (1 - now.death) * now.survivor_recovery,
        "new_deaths": now.active * now.death,
    }


def chances(rates: Mapping[str, Any], xp: Any) -> dict[str, Any]:
    """The step's inputs from the three daily rates. Recoveries give way where they and deaths would pass everyone."""
    survivor_recovery = xp.minimum(rates["recovery"] / xp.maximum(1 - rates["death"], 1e-12), 1.0)
    return {"infection": rates["infection"], "death": rates["death"], "survivor_recovery": survivor_recovery}


DYNAMICS = Dynamics(
    step,
    states=("susceptible", *COMPARTMENTS),
    parameters=("population",),
    inputs=("infection", "death", "survivor_recovery"),
    outputs=tuple(f"new_{signal}" for signal in SIGNALS.values()),
)
