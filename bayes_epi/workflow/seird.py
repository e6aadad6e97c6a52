"""The `seird` model."""

from bayes_epi.families.seird import Seird
from bayes_epi.workflow.catalog import Kind
from bayes_epi.workflow.model import Model

KIND = Kind(Seird)


class SEIRD(Model):
    """`SEIRD(data, priors=..., **options)`: see docs/seird.md for the options and the priors."""

    name = "seird"
