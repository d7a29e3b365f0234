"""The settings that shape a whole trial: its cohorts' sizes, backfill and a second stage."""

from typing import Annotated, Literal

from pydantic import Field

from engine.study.declared import Kind, Setting
from engine.study.limits import MAX_DOSES
from engine.study.own_rules import OwnRules
from engine.study.second_stage import SecondStage
from engine.study.values import Count, Flag, Frozen, PatientCount


class Backfill(Frozen):
    cap: Annotated[
        PatientCount,
        Setting(
            Kind.NUMBER,
            "Backfill a dose until it has this many patients",
            "All its patients count, those still being watched too.",
        ),
    ] = 12
    needs_response: Annotated[
        Flag,
        Setting(
            Kind.FLAG,
            "Only once a response has been seen",
            "At that dose or below it, so that nobody is given a dose with no sign of activity.",
        ),
    ] = True
    max_patients: Annotated[
        PatientCount | None,
        Setting(
            Kind.NUMBER,
            "Maximum backfill patients in the trial",
            "They come on top of the maximum patients on the Trial page.",
            advanced=True,
            when_on=12,
        ),
    ] = None
    from_level: Annotated[
        Count,
        Setting(
            Kind.LEVEL,
            "Lowest dose to backfill",
            "Leave out doses that are too low to be of interest.",
            advanced=True,
        ),
    ] = 1
    choose: Annotated[
        Literal["highest", "lowest", "random"],
        Setting(
            Kind.CHOICE,
            "If several doses are open, give",
            "The highest is the likeliest to help the patient.",
            advanced=True,
            choices={"highest": "The highest", "lowest": "The lowest", "random": "One by lot"},
        ),
    ] = "highest"


class WholeTrialSettings(Frozen):
    """Each is off unless it is stated."""

    cohort_sizes: Annotated[
        Annotated[tuple[PatientCount, ...], Field(max_length=MAX_DOSES)] | None,
        Setting(
            Kind.NUMBER_BY_DOSE,
            "Cohort size at each dose",
            "One number for each dose, such as 1 2 3 3 3. Leave empty for one size throughout.",
            advanced=True,
            applies=lambda values: not values["titration"],
        ),
    ] = None
    cohort_up_to: Annotated[
        PatientCount | None,
        Setting(
            Kind.NUMBER,
            "Let a cohort have up to this many patients",
            "For a protocol with cohorts of 3 to 6, say. The cohort size is then the fewest. "
            "Simulated trials draw each size evenly.",
            advanced=True,
            when_on=6,
        ),
    ] = None
    optional_levels: Annotated[
        Annotated[tuple[Count, ...], Field(max_length=MAX_DOSES)],
        Setting(
            Kind.SOME_LEVELS,
            "Optional intermediate doses",
            "The trial passes over these until the first DLT. After that they are ordinary doses.",
            advanced=True,
        ),
    ] = ()
    rise_from: Annotated[
        Literal["current", "highest"],
        Setting(
            Kind.CHOICE,
            "Count a rise from",
            "For the ban on skipping and the limits on increases. From the highest dose, a trial "
            "that has gone down may go straight back up.",
            advanced=True,
            choices={"current": "The current dose", "highest": "The highest dose given"},
        ),
    ] = "current"
    own_rules: Annotated[
        OwnRules,
        Setting(
            Kind.RULES,
            "The protocol's own rules",
            "Rules that limit a rise, size a cohort, pause, end or stop when a condition holds.",
            advanced=True,
        ),
    ] = ()
    backfill: Annotated[
        Backfill | None, Setting(Kind.PART, "Backfill", "Spare patients get a lower dose.")
    ] = None
    second_stage: Annotated[
        SecondStage | None, Setting(Kind.PART, "Second stage", "What follows escalation.")
    ] = None

    @property
    def has_parts(self) -> bool:
        """Whether the trial has more to it than escalation's cohorts."""
        return self.backfill is not None or self.second_stage is not None

    @property
    def counts_responses(self) -> bool:
        return any(each.counts("responses") for each in self.own_rules)

    @property
    def sizes_vary(self) -> bool:
        """Whether the size of a cohort cannot be told from its dose."""
        return bool(self.cohort_up_to) or any(each.do == "cohort" for each in self.own_rules)

    @property
    def needs_response(self) -> bool:
        has_test = self.second_stage is not None and self.second_stage.uses_response
        return has_test or (self.backfill is not None and self.backfill.needs_response)
