"""What a town is made of, with the paper's Tables 1 and 2 as defaults."""

from collections import Counter
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from bayes_epi.core.errors import InputError
from bayes_epi.core.exhibits import counted
from bayes_epi.core.fields import Amount, Checked, Days, PerThousand, Share, Whole
from bayes_epi.families.town.places import PLACES, Place

MOST_PEOPLE = 2_000_000
MOST_PLACE_TYPES = 60


def _ascending(days: tuple[float, float, float]) -> tuple[float, float, float]:
    if list(days) != sorted(days):
        raise ValueError(f"must be the least, likeliest and greatest value, in that order, not {days}.")
    return days


ByAge = tuple[Share, Share, Share, Share, Share]
"""Values for ages 0-4, 5-17, 18-49, 50-64 and 65 or more."""
Triangle = Annotated[tuple[Days, Days, Days], AfterValidator(_ascending)]
"""The least, likeliest and greatest mean duration in days. Each run draws its own mean."""


class Disease(Checked):
    """The course of an infection. Rates are daily chances.

    In the paper's symbols: `latent_days` 1/σ, `symptomatic_share` τ, `early_days` 1/ρ, `ill_days` 1/γY and 1/γA,
    `hospital_days` 1/γH, `days_to_death` 1/μ, `worsening_rate` η, `critical_share_*` YHR, `hospital_fatality` HFR,
    `no_bed_fatality` φ, `no_bed_death_rate` κ, `no_bed_recovery_rate` γN.
    """

    latent_days: Triangle = (1.9, 2.9, 3.9)
    symptomatic_share: Share = 0.57
    early_days: Days = 2.3
    ill_days: Triangle = (3.0, 4.0, 5.0)
    hospital_days: Triangle = (9.4, 10.7, 12.8)
    days_to_death: Triangle = (5.2, 8.1, 10.1)
    worsening_rate: float = Field(default=0.1695, gt=0, le=1)
    critical_share_low_risk: ByAge = (0.0004021, 0.0003091, 0.01903, 0.04114, 0.04879)
    critical_share_high_risk: ByAge = (0.004021, 0.003091, 0.1903, 0.4114, 0.4879)
    hospital_fatality: ByAge = (0.04, 0.12365, 0.03122, 0.10745, 0.23158)
    no_bed_fatality: ByAge = (0.239, 0.3208, 0.2304, 0.3049, 0.4269)
    no_bed_death_rate: Share = 0.3
    no_bed_recovery_rate: Share = 0.0214
    spread_sd: Share = 0.01


class Testing(Checked):
    """Each person's daily chance of a test, the test's errors, and the most tests a day for each 1,000 people."""

    __test__ = False

    random_rate: Share = 0.02
    symptomatic_rate: Share = 0.3
    critical_rate: Share = 1.0
    retest_rate: Share = 0.033
    false_positive: Share = 0.001
    false_negative: Share = 0.01
    cap: PerThousand = 1000


class Tracing(Checked):
    """What follows a positive test.

    The household, and those met in the last `days` days if both carry the app (`participation`), are traced.
    They are quarantined where the regulation says so. With `test_contacts` they are tested the next day, as are
    colleagues and classmates.
    """

    days: int = Field(default=0, ge=0, le=60)
    participation: Share = 1.0
    test_contacts: bool = False
    quarantine_days: int = Field(default=14, ge=0, le=60)


class Town(Checked):
    """A town's people and places. `seed` fixes who lives and works where.

    `places` is the full list, or a table by name of changes and additions to the usual ones.
    `first_infections` is for each 1,000 people, and parties are for each home and month.
    `compliance` is the chance of obeying a regulation in any hour.
    `contact_scale` multiplies every contact rate. `high_risk_share` follows from the three YHR rows of Table 2.
    """

    people: int = Field(default=1000, ge=50, le=MOST_PEOPLE)
    places: tuple[Place, ...] = Field(default=PLACES, max_length=MOST_PLACE_TYPES)
    disease: Disease = Disease()
    testing: Testing = Testing()
    tracing: Tracing = Tracing()
    age_shares: ByAge = (0.06, 0.164, 0.423, 0.193, 0.16)
    high_risk_share: ByAge = (0.083, 0.141, 0.165, 0.33, 0.471)
    retired_homes: Share = 0.15
    parties_hosted: float = Field(default=1.0, ge=0, le=30)
    parties_attended: float = Field(default=2.0, ge=0, le=30)
    compliance: Share = 0.99
    contact_scale: Amount = 1.0
    first_infections: PerThousand = 5.0
    seed: Whole = 0

    @field_validator("places", mode="before")
    @classmethod
    def _over_the_usual(cls, places: Any) -> Any:
        if not isinstance(places, Mapping):
            return places
        merged = {place.name: dict(place) for place in PLACES}
        for name, changes in places.items():
            if not isinstance(changes, Mapping):
                raise ValueError(f"{name!r} must be a table of that place's settings.")
            merged[name] = {**merged.get(name, {}), **changes, "name": name}
        return list(merged.values())

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if abs(sum(self.age_shares) - 1) > 1e-6:
            raise ValueError(f"age_shares must sum to 1, not {sum(self.age_shares):g}.")
        for name, times in Counter(place.name for place in self.places).items():
            if times > 1:
                raise ValueError(f"{times} types of place are named {name!r}. Give each its own name.")
        for use in ("home", "hospital"):
            if sum(place.use == use and place.number > 0 for place in self.places) != 1:
                raise ValueError(f"exactly one type of place must have use = {use!r} and a number above 0.")
        if any(place.use == "home" and place.rooms > 1 for place in self.places):
            raise ValueError("a home has one room.")
        if self.beds < 1:
            raise ValueError("the hospital needs at least one bed; its beds are its visitors.")
        return self

    def count(self, per_thousand: float) -> int:
        """A figure for each 1,000 people as a whole number for this town; what is above zero stays so."""
        return max(round(per_thousand * self.people / 1000), int(per_thousand > 0))

    @property
    def beds(self) -> int:
        return sum(self.count(place.number) * place.visitors for place in self.places if place.use == "hospital")

    def with_beds(self, beds: float) -> "Town":
        """The same hospitals, with this many beds between them."""
        hospitals = sum(self.count(place.number) for place in self.places if place.use == "hospital")
        if beds % hospitals:
            raise InputError(f"{beds:g} beds cannot be shared equally by the town's {counted(hospitals, 'hospital')}.")
        each = int(beds // hospitals)
        return self.but(
            places=[place.but(visitors=each) if place.use == "hospital" else place for place in self.places]
        )
