"""A real trial's cohorts, decisions and amendments, in one list from the first to the last."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from engine.common.tables import Table
from engine.common.wording import counted, day_in_words, sentences
from engine.conduct.advice import Consultation
from engine.conduct.changes import amendments_of
from engine.conduct.past_cohorts import PastCohort
from engine.conduct.team import action_of
from engine.patients.real import Patient
from engine.report.trial_tables import NOT_RECORDED, table_of
from engine.study.model import Study
from engine.study.record import LogEntry

WORKED_OUT = "*"


@dataclass(frozen=True)
class Event:
    what: str
    date: str
    advised: str
    chosen: str
    reason: str
    place: tuple[int, float]
    """The patients who had been enrolled, other than backfill, and then its place in the log."""


def outcomes_in_words(patients: Sequence[Patient], window: float) -> str:
    """
    >>> outcomes_in_words([Patient(level=1, dlt=True), Patient(level=1, dlt=False, followup=2)], 28)
    '1 DLT in 1, 1 pending'
    """
    unknown = [each for each in patients if not each.dlt and each.days(False) < window]
    known, left = len(patients) - len(unknown), sum(each.left for each in unknown)
    parts = [f"{counted(sum(each.dlt for each in patients), 'DLT')} in {known}"] * bool(known)
    counts = {"pending": len(unknown) - left, "left early": left}
    return ", ".join([*parts, *(f"{count} {words}" for words, count in counts.items() if count)])


def _decision(entry: LogEntry) -> tuple[str, str, str]:
    """The advice, the choice and the reason. An earlier release kept them only as one sentence."""
    if entry.chosen:
        return entry.advised, entry.chosen, entry.reason
    is_known = entry.action is not None and entry.action not in ("close", "resume")
    advised = "As chosen" if is_known and not entry.overrules else "See the log"
    return advised, entry.text, ""


def _span(patients: Sequence[Patient]) -> str:
    days = sorted({each.first_dose for each in patients if each.first_dose})
    if len(days) < 2:
        return "".join(map(day_in_words, days))
    first = day_in_words(days[0], with_year=days[0].year != days[-1].year)
    return f"{first} to {day_in_words(days[-1])}"


def _of_cohort(consulted: Consultation, number: int, cohort: PastCohort, place: float) -> Event:
    data = consulted.data
    patients, label = [data.rows[at] for at in cohort.rows], data.design.label(cohort.dose)
    first = next((each for each in cohort.departures if each.row == cohort.rows[0]), None)
    advised = f"{first.called_for if first else label}{WORKED_OUT}"
    advised = advised[0].upper() + advised[1:] if cohort.is_judged else NOT_RECORDED.capitalize()
    chosen, reason, decided = f"{label} (no decision recorded)", "", ""
    if entry := cohort.opening:
        (advised, chosen, reason), decided = (
            _decision(entry),
            f"Decided {day_in_words(entry.dated)}.",
        )
    dosed = f"Dosed {span}." if (span := _span(patients)) else ""
    what = f"Cohort {number}, {label}: {outcomes_in_words(patients, data.study.timing.dlt_window)}"
    count = int(data.cohort_rows.searchsorted(cohort.rows[0]))
    return Event(what, sentences(decided, dosed), advised, chosen, reason, (count, place))


def _identity(entry: LogEntry) -> tuple[str, str]:
    return entry.time, entry.text


def events_of(consulted: Consultation) -> list[Event]:
    study, events = consulted.data.study, []
    log, cohorts = study.trial.log, consulted.past_cohorts
    openings = {_identity(each.opening) for each in cohorts if each.opening}
    for number, cohort in enumerate(cohorts, start=1):
        events.append(_of_cohort(consulted, number, cohort, len(log) + 1))
    for at, entry in enumerate(log):
        if entry.kind != "decision" or _identity(entry) in openings:
            continue
        count = entry.enrolled
        if count is None:
            count = (entry.until or 0) - (entry.size or 0) * (action_of(entry) == "treat")
        what = "Trial closed" if entry.action == "finish" else "Decision"
        day = day_in_words(entry.dated)
        events.append(Event(what, day, *_decision(entry), (count, at)))
    leading = [
        each.evaluable and not (each.backfill or each.second_stage or each.had_one_drug)
        for each in consulted.roster.named
    ]
    for amendment, changes in amendments_of(study):
        earlier = (at for at, each in enumerate(log) if amendment.follows(at, each))
        place = sum(leading[: amendment.after_patients]), max(earlier, default=-1) + 0.5
        what, day = f"Amendment: version {amendment.version}", day_in_words(amendment.date)
        said = sentences(*(each.in_words() for each in changes))
        events.append(Event(what, day, "", said, amendment.reason, place))
    return sorted(events, key=lambda each: each.place)


def history_table(events: Sequence[Event]) -> tuple[str, Table]:
    caption = "Each cohort, decision and amendment, in order."
    if any(each.advised.endswith(WORKED_OUT) for each in events):
        caption += (
            f" {WORKED_OUT} No advice was recorded, so it has been worked out again under the "
            "protocol of that day."
        )
    rows = [[each.what, each.date, each.advised, each.chosen, each.reason] for each in events]
    return caption, table_of(("What", "When", "Advised", "Chosen", "Reason"), rows)


def changes_table(study: Study) -> Iterator[tuple[str, Table]]:
    """The protocol's table of changes, if it has been amended."""
    rows = []
    for amendment, changes in amendments_of(study):
        when = (
            f"{day_in_words(amendment.date)}, after {counted(amendment.after_patients, 'patient')}"
        )
        for at, each in enumerate(changes or [None]):
            own = [each.what, each.old, each.new] if each else ["No change to the design", "", ""]
            rows.append(
                [
                    *([""] * 2 if at else [amendment.version, when]),
                    *own,
                    amendment.reason * (not at),
                ]
            )
    if rows:
        headings = "Version", "From", "What changed", "Before", "After", "Reason"
        yield "The amendments to the protocol.", table_of(headings, rows)
