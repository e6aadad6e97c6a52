"""The clusters model as a family that fits no counts: its unknowns come from priors or from another run."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from numpy.typing import NDArray
from scipy import special

from bayes_epi.core.draws import Draws, thinned
from bayes_epi.core.errors import InputError
from bayes_epi.core.exhibits import Chart, Exhibit, Panel, band, estimate, level
from bayes_epi.core.intervals import bands_text
from bayes_epi.core.seeds import stream
from bayes_epi.engine.durations import mean_days
from bayes_epi.families.base import Family
from bayes_epi.families.clusters import course
from bayes_epi.families.clusters.borrowed import read_draws
from bayes_epi.families.clusters.decision import ShieldingProblem
from bayes_epi.families.clusters.options import PARAMETERS, Options
from bayes_epi.families.clusters.world import ClusterWorld
from bayes_epi.inference.fit import FitSettings

_SHAPE = (4, 1000)
_SHOWN_DRAWS, _SHOWN_DAYS = 40, 240


class PriorDraws:
    """Independent draws of the priors, beside the other run's draws in their own order."""

    fits = False

    def sample(self, family: "ClustersFamily", settings: FitSettings, seed: int, progress: bool) -> xr.DataTree:
        rng, run = stream(seed, "fit"), family.tables.get("run")
        shape = _SHAPE if run is None else (run["chain"].nunique(), len(run) // run["chain"].nunique())
        values = {name: x.reshape(shape) for name, x in family.borrowed.items()}
        values |= {
            name: p.prior.quantile(special.ndtr(rng.normal(size=shape))) for name, p in family.priors.used.items()
        }
        if "chance" in family.pymc.named_vars:
            values["chance"] = rng.random(shape)
        coords = {"chain": range(shape[0]), "draw": range(shape[1])}
        posterior = xr.Dataset({name: (("chain", "draw"), x) for name, x in values.items()}, coords)
        return xr.DataTree.from_dict({"posterior": posterior})


class ClustersFamily(Family):
    name = "clusters"
    parameters = PARAMETERS
    Options = Options
    sampler = PriorDraws()
    Problem = ShieldingProblem
    needs_data = False
    forecasts = False

    @classmethod
    def read_tables(cls, options: Any, folder: Path | None) -> dict[str, pd.DataFrame]:
        if options.from_run is None:
            return {}
        return {"run": read_draws((folder or Path()) / Path(options.from_run).expanduser())}

    def build(self) -> None:
        if self.datasets:
            raise InputError("The clusters model fits no counts. Fit them with another model, and give it as from_run.")
        self.borrowed = {name: x for name, x in self._from_run().items() if name not in self.priors.overrides}
        for parameter in PARAMETERS:
            if parameter.name not in self.borrowed:
                self.priors(parameter.name)
        if not self.pymc.free_RVs:
            pm.Uniform("chance")  # With every input fixed, the convergence rule still needs something to measure.

    def _from_run(self) -> dict[str, NDArray[np.float64]]:
        table, options = self.tables.get("run", pd.DataFrame()), self.options
        found = {name: table[name].to_numpy(float) for name in table if name != "chain"}
        if "reproduction_number" in found:
            found["basic_reproduction_number"] = found.pop("reproduction_number") / (1 - options.run_mitigation)
        elif options.run_mitigation:
            raise InputError("options.run_mitigation applies only with a from_run that estimates R but not R0.")
        if "fatality" in found:
            slight = 1e-6
            if not (per_severe := course.fatality(options, np.array([slight]))[0] / slight):
                raise InputError("Nobody can die with these options, so the run's fatality cannot set severity.")
            found["severity"] = np.minimum(found.pop("fatality") / per_severe, 1)
        return found

    def cluster_world(
        self, draws: Draws, days: int, rng: np.random.Generator, shielding_cost: float | None
    ) -> ClusterWorld:
        return ClusterWorld(self.options, draws, days, rng, shielding_cost)

    def disease(self) -> list[str]:
        return ["The default course of the disease and its priors are COVID-19's. For another disease, replace them."]

    def findings(self, draws: Draws) -> list[str]:
        options = self.options
        generation = mean_days(options.latency.pmf) + 1 + mean_days(options.profile())
        return [
            f"This is a simulated population of {options.population:,}, in {options.clusters} clusters of "
            f"{options.communities} communities, with {options.high_risk_share:.0%} at high risk.",
            f"R0 is {estimate(draws['basic_reproduction_number'])}, with {generation:.1f} days between generations.",
            f"Of 1,000 infections, {estimate(1000 * draws['severity'])} need a hospital and "
            f"{estimate(1000 * course.fatality(options, draws['severity']))} are fatal while there are beds.",
        ]

    def assumptions(self) -> list[str]:
        source = "No counts were fitted: every unknown is drawn from its prior."
        if self.borrowed:
            run = Path(self.options.from_run).name
            source = f"The run {run!r} gives {' and '.join(self.borrowed)}; priors give the rest."
        lines = [
            source,
            "Risk groups mix at random within a community. Restricting the high-risk group is taken to cut their "
            "contacts as much as a general lockdown does, even at home and with carers.",
        ]
        if "basic_reproduction_number" in self.borrowed and "reproduction_number" in self.tables["run"]:
            lines.append(
                f"That run has no R0. Its R on its first day is used, taking {self.options.run_mitigation:.0%} "
                "of transmission to have been prevented then. Set run_mitigation to the true share."
            )
        return lines

    def exhibits(self, draws: Draws) -> list[Exhibit]:
        world = ClusterWorld(self.options, thinned(draws, _SHOWN_DRAWS), _SHOWN_DAYS, stream(0, "shown"))
        every = np.arange(world.draws)
        _, series = world.advance(world.start(every), every, 0 * every, 0, world.days)
        days = np.arange(1, world.days + 1)
        patients = [band("", days, series["severe"]), level("Beds", world.capacity[0])]
        panels = [
            Panel(x_label="Day", y_label="Infections a day", traces=[band("", days, series["infections"])]),
            Panel(x_label="Day", y_label="Severe patients", traces=patients),
        ]
        caption = f"The predictive check: medians with {bands_text()} bands over {world.draws} draws of the inputs."
        return [Chart(name="predictive", title="The epidemic with no restrictions", caption=caption, panels=panels)]
