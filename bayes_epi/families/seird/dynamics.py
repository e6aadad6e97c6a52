"""One day of the SEIRD model.

Eftekhari and others' symbols: `latent_to_mild` is P(L→Im); `mild_to_resolved` is P(Im→Is) + P(Im→R), and `severity`
is the share of it that goes to Is; `severe_to_dead` is P1(Is→D); `mild_testing` and `severe_testing` are
P(test, mild) and P(test, severe).
"""

from types import SimpleNamespace
from typing import Any

import pytensor.tensor as pt

from bayes_epi.engine import Dynamics, Flow

PEOPLE = (
    "susceptible",
    "latent",
    "mild_hidden",
    "mild_detected",
    "severe_hidden",
    "severe_detected",
    "recovered_hidden",
    "recovered_detected",
    "dead_hidden",
    "dead_awaiting_report",
    "dead_reported",
)
SIGNALS = {
    "cases": "detections",
    "deaths": "registered_deaths",
    "admissions": "admissions",
    "in_hospital": "severe_detected",
    "active": "open_cases",
}
"""The series of the step behind each reported signal."""


def share_without_bed(severe: Any, beds: Any) -> Any:
    """max(severe - beds, 0) / severe, with the corner rounded so that it has a gradient."""
    over = severe / beds - 1
    excess = (over + pt.sqrt(over * over + 4e-4)) / 2
    return excess / (1 + excess)


def step(now: SimpleNamespace, flow: Flow) -> dict[str, Any]:
    contacts = now.transmission * now.restriction * now.mild_to_resolved * (now.mild_hidden + now.mild_detected)
    infections = flow(now.susceptible, -pt.expm1(-contacts / now.susceptible_at_start))
    onsets = flow(now.latent, now.latent_to_mild)

    hidden_resolve = flow(now.mild_hidden, now.mild_to_resolved)
    hidden_worsen = flow(hidden_resolve, now.severity)
    mild_found = flow(now.mild_hidden - hidden_resolve, now.mild_testing)
    detected_resolve = flow(now.mild_detected, now.mild_to_resolved)
    detected_worsen = flow(detected_resolve, now.severity)

    unbedded = share_without_bed(now.severe_hidden + now.severe_detected, now.beds)
    dying = now.severe_to_dead + unbedded * (
        pt.minimum(now.severe_to_dead * now.no_bed_mortality, 1.0) - now.severe_to_dead
    )
    hidden_die = flow(now.severe_hidden, dying)
    hidden_recover = flow(now.severe_hidden - hidden_die, now.severe_to_recovered)
    hidden_stay = now.severe_hidden - hidden_die - hidden_recover
    severe_found = flow(hidden_stay, now.severe_testing)
    detected_die = flow(now.severe_detected, dying)
    detected_recover = flow(now.severe_detected - detected_die, now.severe_to_recovered)

    registered = flow(now.dead_awaiting_report, now.death_to_reported)
    severe_hidden = hidden_stay - severe_found + hidden_worsen
    severe_detected = now.severe_detected - detected_die - detected_recover + detected_worsen + severe_found
    return {
        "susceptible": now.susceptible - infections,
        "latent": now.latent + infections - onsets,
        "mild_hidden": now.mild_hidden + onsets - hidden_resolve - mild_found,
        "mild_detected": now.mild_detected + mild_found - detected_resolve,
        "severe_hidden": severe_hidden,
        "severe_detected": severe_detected,
        "recovered_hidden": now.recovered_hidden + hidden_resolve - hidden_worsen + hidden_recover,
        "recovered_detected": now.recovered_detected + detected_resolve - detected_worsen + detected_recover,
        "dead_hidden": now.dead_hidden + hidden_die,
        "dead_awaiting_report": now.dead_awaiting_report + detected_die - registered,
        "dead_reported": now.dead_reported + registered,
        "open_cases": now.open_cases * (1 - now.case_to_closed) + mild_found + severe_found,
        "infections": infections,
        "deaths": hidden_die + detected_die,
        "severe": severe_hidden + severe_detected,
        # Rates, not draws: the count likelihood adds the last step's chance, which must not be counted twice.
        "detections": (now.mild_hidden - hidden_resolve) * now.mild_testing + hidden_stay * now.severe_testing,
        "admissions": detected_resolve * now.severity + hidden_stay * now.severe_testing,
        "registered_deaths": now.dead_awaiting_report * now.death_to_reported,
    }


DYNAMICS = Dynamics(
    step,
    states=(*PEOPLE, "open_cases"),
    parameters=(
        "latent_to_mild",
        "mild_to_resolved",
        "severe_to_recovered",
        "severe_to_dead",
        "death_to_reported",
        "case_to_closed",
        "no_bed_mortality",
        "susceptible_at_start",
        "beds",
        "restriction",
    ),
    inputs=("transmission", "severity", "mild_testing", "severe_testing"),
    outputs=("infections", "deaths", "severe", "detections", "admissions", "registered_deaths"),
)
