"""The real trial, as a study's file holds it. Doses are amounts, since levels can shift.

Beside a `dose`, `regimen` has the mark of each drug that tells equal amounts apart.
"""

import datetime
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, Strict, model_validator

from engine.study import limits
from engine.study.values import Flag, Frozen, Name, Number, Positive, ShortText, Text, Whole


def _day(text: str) -> str:
    try:
        return datetime.date.fromisoformat(text).isoformat()
    except ValueError:
        raise ValueError("Write the date as year-month-day, such as 2026-03-31.") from None


Day = Annotated[str, Strict(), AfterValidator(_day)]
Amounts = Annotated[
    tuple[Annotated[Number, Field(ge=0)], ...],
    Field(min_length=1, max_length=limits.MAX_DRUGS_IN_ARMS),
]
Marks = Annotated[tuple[Text, ...], Field(max_length=2)]
Tally = Annotated[Whole, Field(ge=0, le=limits.MAX_PATIENTS)]


class RecordedDose(Frozen):
    dose: Amounts
    regimen: Marks = ()


class PatientRecord(Frozen):
    id: ShortText = ""
    arm: ShortText = ""
    dose: Amounts
    regimen: Marks = ()
    later_doses: Annotated[tuple[RecordedDose, ...], Field(max_length=limits.MAX_CYCLES)] = ()
    """The doses of cycles 2, 3 and so on. The last goes on."""
    dlt: Flag | None
    """`None` while it is pending."""
    response: Flag | None = None
    start_date: Day | None = None
    dlt_date: Day | None = None
    followup: Annotated[Number, Field(ge=0)] | None = None
    auc: Positive | None = None
    grade: Annotated[Whole, Field(ge=0, le=5)] | None = None
    """The worst treatment-related grade in the DLT window, or in any cycle that is watched."""
    event: ShortText = ""
    """The name of that event. It is only for the record."""
    backfill: Flag = False
    second_stage: Flag = False
    expansion: ShortText = ""
    """The name of their cohort, in a second stage that has several."""
    evaluable: Flag = True
    left: Flag = False
    """Whether they left the trial after `followup` days, with no DLT."""
    why: ShortText = ""
    """Why they left, or are not evaluable. It is only for the record."""
    covariates: dict[ShortText, ShortText] = Field(default_factory=dict)


Action = Literal["treat", "wait", "stop", "resume", "close", "advance", "allocate", "finish"]
"""What a decision is. "close" declares a cohort complete, and "resume" withdraws a stop or wait.

"advance" ends escalation or goes on with the second stage. "allocate" is a drawn arm.
"finish" closes the trial, and its dose is the declared MTD.
"""


class Change(Frozen):
    field: ShortText
    old: ShortText
    new: ShortText


class LogEntry(Frozen):
    time: ShortText
    kind: Literal["entry", "correction", "advice", "decision", "design", "notice", "amendment"]
    text: Text
    author: ShortText = ""
    reason: Text = ""
    patient: ShortText = ""
    arm: ShortText = ""
    changes: tuple[Change, ...] = ()
    action: Action | None = None
    dose: Amounts | None = None
    """A decision's dose. Next come the patients that would fill its cohort, and the DLTs so far."""
    regimen: Marks = ()
    until: Tally | None = None
    dlts: Tally | None = None
    deaths: Tally | None = None
    """The patients with an event of grade 5 whom the decision knew of."""
    pauses: dict[Text, dict[Text, Tally]] | None = None
    """The conditions of the pause rules that the decision reviewed, each with its counts then."""
    size: Tally | None = None
    overrules: Flag = False
    traits: dict[ShortText, ShortText] = Field(default_factory=dict)
    """The characteristics of the patient for whom a dose was decided."""
    day: Day | None = None
    """A decision's As of date. Left out, it is the day of `time`."""
    enrolled: Tally | None = None
    """The patients, other than backfill, whom the trial had at a decision."""
    advised: Text = ""
    chosen: Text = ""
    """The advice and the team's choice, in a few words each. `reason` then has the team's note."""
    phase_two: RecordedDose | None = None
    """The recommended phase II dose, where the trial is closed with one other than its MTD."""
    hash: ShortText = ""

    @property
    def dated(self) -> str:
        return self.day or self.time[:10]


class Seal(Frozen):
    log: ShortText
    patients: ShortText
    design: ShortText
    study: ShortText | None = None
    """The hash of the drugs' names and units, characteristics and seed. Older seals lack it."""
    answers: ShortText | None = None
    """The hash of the kept answers about patient lists. Older seals lack it."""


class ListAnswers(Frozen):
    """How the site's patient lists are to be read, where they could be read in two ways."""

    columns: dict[ShortText, Text] = Field(default_factory=dict)
    """What the column under each heading holds, or "ignore"."""
    sheets: dict[ShortText, Literal["read", "skip"]] = Field(default_factory=dict)
    dates: Literal["day-first", "month-first"] | None = None
    rows: dict[ShortText, ShortText] = Field(default_factory=dict)
    """What to do with each kind of doubtful row."""
    confirmed: dict[ShortText, Text] = Field(default_factory=dict)
    """The role, or "ignore", that someone has confirmed for each heading. It steers no reading."""


class Amendment(Frozen):
    """A change to a running trial's protocol. The study itself holds what is in force."""

    version: Name
    date: Day
    reason: Text
    after_patients: Tally
    """The rows that had been enrolled when it took effect."""
    before: dict[str, Any]
    """The former value of each key of the study that changed. `None` if it was left out."""
    after_entries: Annotated[Whole, Field(ge=0)] | None = None
    """The entries that the log had by then. Left out, their dates tell."""

    def follows(self, position: int, entry: LogEntry) -> bool:
        """Whether it took effect after an entry at that position in the log."""
        if self.after_entries is not None:
            return position < self.after_entries
        begun = (entry.until or 0) - (entry.size or 0) * (entry.action in ("treat", None))
        return entry.dated <= self.date and begun <= self.after_patients


class TrialRecord(Frozen):
    design: Name | None = None
    as_of: Day | None = None
    """Left out, it is today."""
    patients: Annotated[tuple[PatientRecord, ...], Field(max_length=limits.MAX_PATIENTS)] = ()
    log: tuple[LogEntry, ...] = ()
    amendments: Annotated[tuple[Amendment, ...], Field(max_length=limits.MAX_AMENDMENTS)] = ()
    seal: Seal | None = None
    list_answers: ListAnswers = Field(default_factory=ListAnswers)


class DoseTotal(Frozen):
    dose: Amounts
    regimen: Marks = ()
    patients: Tally
    dlts: Tally

    @model_validator(mode="after")
    def _is_possible(self) -> "DoseTotal":
        if self.dlts > self.patients:
            raise ValueError("There are more DLTs than patients. Correct one of them.")
        return self
