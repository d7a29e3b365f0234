"""The settings of what follows escalation."""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationError, WrapValidator, model_validator

from engine.common.wording import counted, folded, listed, percent, quoted
from engine.study.declared import Kind, Setting
from engine.study.limits import MAX_EXPANSION_COHORTS, MAX_PATIENTS, MAX_SEARCHED
from engine.study.utilities import Utilities, utilities_setting
from engine.study.values import (
    Correlation,
    Count,
    Flag,
    Frozen,
    Name,
    Number,
    PatientCount,
    Positive,
    Rate,
    Share,
    Whole,
    fault_at,
    faults_below,
)

KINDS = {
    "expansion": "An expansion cohort, watched for toxicity",
    "simon": "A test of response: Simon's two stages",
    "bop2": "A test of response with more looks: BOP2",
    "randomised": "A randomised comparison of doses",
    "merit": "A randomised comparison, sized for its error rates: MERIT",
}
_TESTS, COMPARISONS = ("simon", "bop2", "merit"), ("randomised", "merit")
ONE_DOSE = ("expansion", "simon", "bop2")
_OF_TOXICITY_LOOKS = ("toxicity_looks", "toxicity_rule", "toxicity_alpha")
POOLED = (
    *("toxicity_limit", "eliminate_above", "prior", "use_stage_one", "highest_level", "cohorts"),
    *_OF_TOXICITY_LOOKS,
)
"""The keys that hold for all of a stage's cohorts together."""
_ONLY_FOR = {
    "eliminate_above": ("expansion", "simon", "bop2", "randomised"),
    "looks": ("expansion", "bop2", "randomised"),
    "use_stage_one": ("expansion", "randomised"),
    **dict.fromkeys(("prior", *_OF_TOXICITY_LOOKS, "cohorts"), ONE_DOSE),
    "boundaries": ("simon", "bop2"),
    **dict.fromkeys(("null_efficacy", "good_efficacy", "alpha"), _TESTS),
    "power": ("simon", "merit"),
    "criterion": ("simon",),
    **dict.fromkeys(("arms", "min_efficacy", "futility_above"), ("randomised",)),
    "utilities": ("simon", "bop2", *COMPARISONS),
    **dict.fromkeys(("choose", "margin"), COMPARISONS),
    **dict.fromkeys(("null_toxicity", "power_kind", "correlation"), ("merit",)),
}
REQUIRED = ("null_efficacy", "good_efficacy", "null_toxicity")
"""The keys that must be stated, by each kind of stage that has them."""
SEARCHED = ("simon", "merit")
"""The kinds whose size is found, and not stated."""
USUAL_SIZE = 20
Shape = Annotated[Number, Field(ge=0.001, le=1000)]


def keys_of(kind: str) -> list[str]:
    return [key for key in SecondStage.model_fields if kind in _ONLY_FOR.get(key, KINDS)]


def with_size(stage: Mapping[str, Any], patients: int) -> dict[str, Any]:
    """A stage's JSON data with another size, and without the looks that then come too late."""
    places = patients * (stage.get("arms", 2) if stage["kind"] in COMPARISONS else 1)
    looks = (
        {"looks": [each for each in stage["looks"] if each < places]} if stage.get("looks") else {}
    )
    return {**stage, "patients": patients, **looks}


def _chosen_by(rule: str) -> Callable[[Mapping[str, Any]], bool]:
    return lambda values: values["choose"] == rule


def _check_rising(looks: Sequence[int], *path: str) -> None:
    if any(later <= look for look, later in pairwise(looks)):
        raise fault_at("Make these numbers rise: each counts all the patients so far.", *path)


def _each_or_counts(value: Any, validate: Any) -> Any:
    try:
        return validate(value)
    except ValueError:
        raise ValueError('Enter rising numbers of patients, or the word "each".') from None


def _by_rule(rule: str) -> Callable[[Mapping[str, Any]], bool]:
    return lambda values: values.get("toxicity_rule", "posterior") == rule


Looks = Annotated[tuple[PatientCount, ...], Field(max_length=MAX_PATIENTS)]


class Boundaries(Frozen):
    """A test of response as a protocol states it."""

    looks: Annotated[Looks, Field(min_length=1)]
    futility: tuple[Annotated[Whole, Field(ge=0)] | None, ...]
    """The most responses that stop it at each look."""

    @model_validator(mode="after")
    def _can_be_passed(self) -> "Boundaries":
        _check_rising(self.looks, "looks")
        if len(self.futility) != len(self.looks):
            raise fault_at(f"Give one number for each of the {len(self.looks)} looks.", "futility")
        if all(each is None for each in self.futility):
            raise fault_at("Enter the most responses that stop it, at some look.", "futility")
        for look, floor in zip(self.looks, self.futility, strict=True):
            if floor is not None and floor >= look:
                message = f"No trial could pass the look at {look}. Enter a number below {look}."
                raise fault_at(message, "futility")
        return self


class SecondStage(Frozen):
    kind: Annotated[
        Literal["expansion", "simon", "bop2", "randomised", "merit"],
        Setting(Kind.CHOICE, "What follows escalation", "", choices=KINDS),
    ]
    arms: Annotated[
        Whole,
        Field(ge=2, le=4),
        Setting(Kind.NUMBER, "Doses to compare", "The MTD and those just below it: from 2 to 4."),
    ] = 2
    patients: Annotated[
        PatientCount | None,
        Setting(
            Kind.NUMBER,
            "Patients at each dose",
            "For Simon and MERIT this is the most that you can enrol, and the size is worked out.",
        ),
    ] = None
    toxicity_limit: Annotated[
        Rate | None,
        Setting(
            Kind.RATE,
            "Highest DLT rate that you can accept",
            "Leave empty for 5 points above the target.",
        ),
    ] = None
    null_toxicity: Annotated[
        Rate | None,
        Setting(
            Kind.RATE,
            "A DLT rate that is plainly too high",
            "A dose with this rate should seldom pass.",
        ),
    ] = None
    min_efficacy: Annotated[
        Rate,
        Setting(
            Kind.RATE,
            "Lowest response rate that is worth having",
            "A dose that plainly does worse is dropped.",
        ),
    ] = 0.25
    null_efficacy: Annotated[
        Rate | None,
        Setting(
            Kind.RATE,
            "A response rate that is not worth having",
            "Often that of standard care. A drug with this rate should seldom go on.",
        ),
    ] = None
    good_efficacy: Annotated[
        Rate | None,
        Setting(
            Kind.RATE,
            "A response rate that you hope for",
            "A drug with this rate should usually go on.",
        ),
    ] = None
    alpha: Annotated[
        Rate,
        Setting(
            Kind.RATE,
            "Chance of a false go that you can accept",
            "The type I error: how often a drug that is not worth having may go on.",
        ),
    ] = 0.1
    power: Annotated[
        Rate,
        Setting(Kind.RATE, "Chance of a go for a good drug", "The power that the size must give."),
    ] = 0.8
    choose: Annotated[
        Literal["utility", "noninferiority"],
        Setting(
            Kind.CHOICE,
            "Of the doses that pass, choose",
            "This becomes the recommended phase II dose.",
            choices={
                "utility": "The best balance of response and DLT",
                "noninferiority": "The lowest that works nearly as well",
            },
        ),
    ] = "utility"
    margin: Annotated[
        Share,
        Setting(
            Kind.RATE,
            "Nearly as well means within",
            "Percentage points below the best response rate.",
            applies=_chosen_by("noninferiority"),
        ),
    ] = 0.05
    utilities: Annotated[
        Utilities,
        utilities_setting(
            "The best dose has the best average score.",
            advanced=True,
            applies=_chosen_by("utility"),
        ),
    ] = Utilities()
    use_stage_one: Annotated[
        Flag,
        Setting(
            Kind.FLAG,
            "Count escalation's patients at the same dose",
            "Backfill too. In a comparison they take places in their arm, but were not randomised.",
            advanced=True,
        ),
    ] = False
    looks: Annotated[
        Looks | None,
        Setting(
            Kind.NUMBERS,
            "Look at the outcomes after this many patients",
            "Rising numbers, over all doses, such as 10 20. Enrolment pauses at each look.",
            advanced=True,
        ),
    ] = None
    toxicity_rule: Annotated[
        Literal["posterior", "pocock"],
        Setting(
            Kind.CHOICE,
            "Stop for toxicity by",
            "Pocock's boundary looks after every patient, and limits the chance of a false stop.",
            advanced=True,
            choices={"posterior": "The chance that it is too toxic", "pocock": "Pocock's boundary"},
        ),
    ] = "posterior"
    toxicity_alpha: Annotated[
        Rate,
        Setting(
            Kind.RATE,
            "Chance of a false stop that you can accept",
            "How often a dose with the highest acceptable DLT rate may be stopped.",
            advanced=True,
            applies=_by_rule("pocock"),
        ),
    ] = 0.05
    toxicity_looks: Annotated[
        Looks | Literal["each"] | None,
        WrapValidator(_each_or_counts),
        Setting(
            Kind.COUNTS_OR_EACH,
            "Also look at toxicity alone after this many patients",
            "Rising numbers, or “each” for every patient. Enrolment does not pause for these.",
            advanced=True,
            applies=_by_rule("posterior"),
        ),
    ] = None
    eliminate_above: Annotated[
        Rate | None,
        Setting(
            Kind.RATE,
            "Drop a dose when this sure it is too toxic",
            "The chance that its DLT rate is above the highest that you can accept.",
            advanced=True,
            when_on=0.95,
            applies=_by_rule("posterior"),
        ),
    ] = 0.95
    futility_above: Annotated[
        Rate,
        Setting(
            Kind.RATE,
            "Drop a dose when this sure that it responds too seldom",
            "The chance that its response rate is below the lowest that is worth having.",
            advanced=True,
        ),
    ] = 0.9
    highest_level: Annotated[
        Count | None,
        Setting(
            Kind.LEVEL,
            "Highest dose for this stage",
            "If the MTD is higher, this dose takes its place.",
            advanced=True,
        ),
    ] = None
    prior: Annotated[
        tuple[Shape, Shape],
        Setting(Kind.NUMBER_PAIR, "Beta prior of the DLT rate", "1 and 1 is flat.", advanced=True),
    ] = (1, 1)
    criterion: Annotated[
        Literal["optimal", "minimax"],
        Setting(
            Kind.CHOICE,
            "Keep down",
            "Of the designs that meet your error rates, the one that does this best is taken.",
            advanced=True,
            choices={"optimal": "The mean size (optimal)", "minimax": "The full size (minimax)"},
        ),
    ] = "optimal"
    power_kind: Annotated[
        Literal["only_good", "any_good"],
        Setting(
            Kind.CHOICE,
            "The power is the chance that",
            "The first is stricter, and needs more patients.",
            advanced=True,
            choices={"only_good": "Only good doses pass", "any_good": "Some good dose passes"},
        ),
    ] = "only_good"
    correlation: Annotated[
        Correlation,
        Setting(
            Kind.NUMBER,
            "Correlation of DLT and response",
            "Assumed in working out the size, between their normal scores.",
            advanced=True,
        ),
    ] = 0.5
    boundaries: Annotated[
        Boundaries | None,
        Setting(
            Kind.BOUNDARIES,
            "The protocol's own boundaries",
            "Each look's patients, and the most responses that stop it, as in “10: 1, 29: 5”. "
            "Leave empty to have them worked out.",
            advanced=True,
        ),
    ] = None
    cohorts: Annotated[tuple[dict[str, Any], ...], Field(max_length=MAX_EXPANSION_COHORTS)] = ()
    """Each has a name, perhaps a share of the arrivals, and any keys of its own."""

    def unused_later_keys(self) -> list[str]:
        """The keys that the first release with a second stage lacked, where they are left out."""
        later = (*_OF_TOXICITY_LOOKS, "boundaries", "cohorts")
        return [key for key in later if getattr(self, key) == type(self).model_fields[key].default]

    def cohort(self, position: int) -> "ExpansionCohort":
        """One cohort's settings: its own, and otherwise the stage's."""
        own = self.cohorts[position]
        keys = keys_of(str(own.get("kind", self.kind)))
        gone = {*POOLED, *(("patients", "looks") * ("boundaries" in own))}
        shared = self.model_dump(exclude_unset=True, include={*keys} - gone)
        return ExpansionCohort.model_validate(shared | own)

    @property
    def size(self) -> int:
        if self.boundaries:
            return self.boundaries.looks[-1]
        return self.patients or (100 if self.kind in SEARCHED else USUAL_SIZE)

    @property
    def uses_response(self) -> bool:
        return any(each.get("kind", self.kind) != "expansion" for each in self.cohorts or [{}])

    def _check_cohorts(self) -> None:
        names: list[str] = []
        for at, own in enumerate(self.cohorts):
            for key in own.keys() & {*POOLED}:
                message = "This holds for all the cohorts together. State it for the whole stage."
                raise fault_at(message, "cohorts", at, key)
            if own.get("kind", self.kind) not in ONE_DOSE:
                kinds = listed(map(quoted, ONE_DOSE), "or")
                raise fault_at(f"A cohort has one dose. Use {kinds}.", "cohorts", at, "kind")
            try:
                name = self.cohort(at).name
            except ValidationError as error:
                raise faults_below(error, "cohorts", at) from None
            if folded(name) in names:
                message = f"{quoted(name)} is used twice. Give each cohort its own name."
                raise fault_at(message, "cohorts", at, "name")
            names.append(folded(name))

    def _check_toxicity_looks(self) -> None:
        if self.toxicity_looks != "each":
            _check_rising(self.toxicity_looks or (), "toxicity_looks")
        if self.toxicity_rule == "pocock" and self.use_stage_one:
            message = "Pocock's boundary counts only this stage's patients. Turn one of them off."
            raise fault_at(message, "use_stage_one")

    @model_validator(mode="after")
    def _suits_its_kind(self) -> "SecondStage":
        keys = keys_of(self.kind)
        for key in sorted(self.model_fields_set & _ONLY_FOR.keys() - {*keys}):
            kinds = listed(map(quoted, _ONLY_FOR[key]), "or")
            raise fault_at(
                f"This is only for the kind {kinds}. Remove it, or change the kind.", key
            )
        self._check_toxicity_looks()
        if self.cohorts:
            self._check_cohorts()
            return self
        if self.boundaries and self.looks:
            raise fault_at("The boundaries have their own looks. Remove these.", "looks")
        for key in (each for each in REQUIRED if each in keys and getattr(self, each) is None):
            raise fault_at("This kind of second stage needs it. Enter a rate.", key)
        if self.null_efficacy and self.good_efficacy and self.good_efficacy <= self.null_efficacy:
            raise fault_at(
                f"Enter a rate above the {percent(self.null_efficacy)} that is not worth having.",
                "good_efficacy",
            )
        places = self.size * (self.arms if self.kind in COMPARISONS else 1)
        if places > MAX_PATIENTS or (self.kind in _TESTS and self.size > MAX_SEARCHED):
            most = MAX_SEARCHED if self.kind in _TESTS else MAX_PATIENTS // self.arms
            raise fault_at(f"The limit is {most}. Enter that or less.", "patients")
        _check_rising(looks := self.looks or (), "looks")
        if looks and looks[-1] > places:
            raise fault_at(
                f"This stage has only {counted(places, 'patient')}. Remove the later looks, or "
                "enrol more.",
                "looks",
            )
        return self


class ExpansionCohort(SecondStage):
    name: Name
    share: Positive | None = None
