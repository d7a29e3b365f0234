"""The settings of rules that wrap a design: cohorts, stops, backfill and a second stage."""

from typing import Annotated, Literal

from pydantic import Field

from engine.study.declared import Kind, Setting
from engine.study.limits import MAX_DOSES
from engine.study.second_stage import SecondStage
from engine.study.values import Count, Flag, Frozen, Number, PatientCount, Rate

Increase = Annotated[Number, Field(gt=0, le=100)]


def titration_setting(*, advanced: bool) -> Setting:
    return Setting(
        Kind.FLAG,
        "Treat single patients until the first DLT",
        "Passes quickly through low doses. Full cohorts begin at the first DLT or the top dose.",
        advanced=advanced,
    )


def increase_setting(*, advanced: bool) -> Setting:
    return Setting(
        Kind.RATE,
        "Largest increase in dose",
        "From one cohort to the next. 100% allows a doubling.",
        advanced=advanced,
        when_on=1.0,
    )


def settling_setting(when_on: int, *, advanced: bool) -> Setting:
    return Setting(
        Kind.NUMBER,
        "Stop early with this many patients at one dose",
        "Escalation ends when the design would stay at a dose that already has this many.",
        advanced=advanced,
        when_on=when_on,
    )


class SafetyStop(Frozen):
    rate: Rate
    above: Rate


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
    """Each is off unless it is stated. A method says which of them it takes."""

    titration: Annotated[Flag, titration_setting(advanced=True)] = False
    titration_up_to: Annotated[
        Count | None,
        Setting(
            Kind.LEVEL,
            "Highest dose for a single patient",
            "Doses above it get a full cohort from the start.",
            advanced=True,
            applies=lambda values: values["titration"],
        ),
    ] = None
    sentinel_days: Annotated[
        Number,
        Field(ge=0),
        Setting(
            Kind.NUMBER,
            "Days that the first patient at a dose is watched alone",
            "This patient is the sentinel. The rest of the cohort waits. 0 means no sentinel.",
            advanced=True,
        ),
    ] = 0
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
    min_to_escalate: Annotated[
        PatientCount | None,
        Setting(
            Kind.NUMBER,
            "Outcomes needed at a dose before going higher",
            "With fewer, the next cohort stays at that dose.",
            advanced=True,
            when_on=3,
        ),
    ] = None
    max_increase: Annotated[Increase | None, increase_setting(advanced=True)] = None
    max_increase_by_dose: Annotated[
        Annotated[tuple[Increase, ...], Field(max_length=MAX_DOSES)] | None,
        Setting(
            Kind.RATE_BY_DOSE,
            "Largest increase from each dose",
            "In per cent, one for each dose but the highest, such as 100 100 50 33.",
            advanced=True,
        ),
    ] = None
    stop_at_patients: Annotated[PatientCount | None, settling_setting(9, advanced=True)] = None
    stop_at_any_dose: Annotated[
        PatientCount | None,
        Setting(
            Kind.NUMBER,
            "Stop once any dose has this many patients",
            "Escalation ends then, wherever the design would go next. Backfill does not count.",
            advanced=True,
            when_on=12,
        ),
    ] = None
    safety_stop: Annotated[
        SafetyStop | None,
        Setting(
            Kind.RATE_GROUP,
            "Stop if the lowest dose is above another DLT rate",
            "For a protocol whose safety stop uses a rate other than the target. Fill in both.",
            advanced=True,
            choices={"rate": "The rate (%)", "above": "When this sure (%)"},
        ),
    ] = None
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
    def needs_response(self) -> bool:
        has_test = self.second_stage is not None and self.second_stage.uses_response
        return has_test or (self.backfill is not None and self.backfill.needs_response)


WHOLE_TRIAL_KEYS = tuple(WholeTrialSettings.model_fields)
FOR_EVERY_METHOD = ("sentinel_days", "second_stage")
"""Those that even a design with cohorts of its own takes."""
WITHOUT_BACKFILL = tuple(key for key in WHOLE_TRIAL_KEYS if key != "backfill")
ON_A_GRID = (
    *FOR_EVERY_METHOD,
    "titration",
    "min_to_escalate",
    "max_increase",
    "stop_at_patients",
    "stop_at_any_dose",
    "safety_stop",
)
"""Those that need no single order of the doses."""
ON_A_PATH = tuple(key for key in ON_A_GRID if key not in ("max_increase", "safety_stop"))
"""A path's steps have no amounts, and it need not begin at the lowest combination."""
