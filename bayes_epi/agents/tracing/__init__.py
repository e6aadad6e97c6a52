"""Who is infected, from contacts, tests and symptoms. See section 6 of Capobianco and others."""

from bayes_epi.agents.tracing.evidence import Assumptions, Spread
from bayes_epi.agents.tracing.ranking import rank
from bayes_epi.agents.tracing.records import read_records

__all__ = ["Assumptions", "Spread", "rank", "read_records"]
