"""Where a real trial stands today, in a headline: whom it waits for, or what it has found."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from engine.common.arrays import NO_DOSE
from engine.common.problems import InputError
from engine.common.wording import counted, day_in_words, listed, percent, some_of
from engine.conduct.advice import Consultation
from engine.designs.core.decisions import Stop
from engine.designs.design import Design
from engine.posterior.beta_priors import exact_interval
from engine.report.advice_words import headline
from engine.study.record import LogEntry

_PLAIN_WAIT = "Wait. Enrol nobody yet."


def interval_in_words(patients: int, events: int) -> str:
    """
    >>> interval_in_words(9, 2), interval_in_words(200, 1)
    ('3 to 60%', '0 to 3%')
    """
    lower, upper = map(float, exact_interval(patients, events))
    return f"{100 * lower:.0f} to {percent(upper, 0)}"


def rate_in_words(patients: int, events: int) -> str:
    return f"{percent(events / patients, 0)}; 95% interval {interval_in_words(patients, events)}"


def seen_at(consulted: Consultation, dose: int) -> str:
    """A dose with its known outcomes, in both stages."""
    trial, label = consulted.status.trial, consulted.data.design.label(dose)
    patients, dlts = int(trial.patients[0, dose]), int(trial.dlts[0, dose])
    if not patients:
        return f"{label}, at which no outcome is known"
    if trial.later is None:
        return f"{label}: {dlts} of {patients} had a DLT ({rate_in_words(patients, dlts)})"
    late = counted(int(trial.later.dlts[0, :, dose].sum()), "late DLT")
    return (
        f"{label}: {dlts} of {patients} had a DLT in cycle 1 ({rate_in_words(patients, dlts)}), "
        f"and it had {late}"
    )


def sought(design: Design) -> str:
    """What the dose that a design selects is called."""
    return "selected dose" if design.needs.response or design.text.sought_score else "MTD"


@dataclass(frozen=True)
class Closure:
    """The entry with which the team closed the trial."""

    entry: LogEntry
    mtd: int
    phase_two: int

    @classmethod
    def of(cls, consulted: Consultation) -> "Closure | None":
        entry, grid = consulted.step.decided, consulted.data.design.plan.grid
        if entry is None or entry.action != "finish":
            return None
        # A file may have lost the dose since, and then the entry is only a stop.
        with suppress(InputError):
            mtd = grid.index_of(entry) if entry.dose else NO_DOSE
            return cls(entry, mtd, grid.index_of(entry.phase_two) if entry.phase_two else mtd)
        return None

    def in_words(self, consulted: Consultation) -> str:
        name, design = sought(consulted.data.design), consulted.data.design
        said = f"No dose was declared the {name}."
        if self.mtd != NO_DOSE:
            said = f"The {name} is {seen_at(consulted, self.mtd)}."
        if self.phase_two != self.mtd:
            said += f" The recommended phase II dose is {design.label(self.phase_two)}."
        return said


def _found(consulted: Consultation) -> str:
    """What a design that has come to its own end has found, if anything."""
    conclusion, whole = consulted.status.conclusion, consulted.advice.whole_trial
    name, doses = sought(consulted.data.design), np.flatnonzero(conclusion.doses[0]).tolist()
    if "go" in whole:
        looks = consulted.status.looks
        final = looks.final_dose if looks else NO_DOSE
        return "" if final == NO_DOSE else f"Go. The phase II dose is {seen_at(consulted, final)}."
    if conclusion.regimens is not None and len(doses) > 1:
        return f"The {name} depends on the patient."
    if len(doses) > 1:
        return f"The {name}s are {listed(map(consulted.data.design.label, doses))}."
    return f"The {name} is {seen_at(consulted, doses[0])}." if doses else ""


def _waiting_for(consulted: Consultation) -> str:
    """Whom a wait is for, and until when. Planned backfill holds nobody up."""
    named, design, today = consulted.roster.named, consulted.data.design, consulted.advice
    awaited = [e for e in today.awaiting if not (design.backfill and named[e.row - 1].backfill)]
    if not awaited:
        return ""
    last = max(awaited, key=lambda each: each.days_left)
    when = f"for {counted(math.ceil(last.days_left), 'more day')}"
    if last.until:
        when = f"until {day_in_words(last.until, with_year=False)}"
    who = f"patient{'s' * (len(awaited) > 1)} {some_of((each.patient for each in awaited), 3)}"
    # A design that uses pending patients may go on sooner.
    return f"Wait for {who}, {when}{' at most' * design.needs.pending}."


def todays_headline(consulted: Consultation) -> str:
    advice, step = consulted.advice, consulted.step
    noun = consulted.data.study.noun
    plain = headline(consulted.data.design.plan.grid, advice, noun)
    if closure := Closure.of(consulted):
        has_dose = max(closure.mtd, closure.phase_two) != NO_DOSE
        return (
            f"{noun.title()} {'complete' if has_dose else 'closed'}. {closure.in_words(consulted)}"
        )
    ending = consulted.own_step.decision.stop[0]
    if step.is_gated:
        has_opened = bool(consulted.patients)
        return "Wait for the leading arm." if has_opened else "This arm is not open yet."
    if advice.stop and ending == Stop.NOT_OPENED and not consulted.patients:
        return "This arm will not open."
    if (
        advice.stop
        and ending not in (Stop.NOT_YET, Stop.TOO_TOXIC)
        and (found := _found(consulted))
    ):
        if wait := _waiting_for(consulted):
            return f"Enrolment is complete. {wait}"
        return f"{noun.title()} complete. {found}"
    if plain == _PLAIN_WAIT and not step.held_days:
        return _waiting_for(consulted) or plain
    return plain


def progress_in_words(consulted: Consultation) -> str:
    """Such as "12 of 24 evaluable · now at 80 mg · protocol version 1"."""
    design, trial = consulted.data.design, consulted.status.trial
    known, current = int(trial.patients.sum()), int(consulted.data.trial.current[0])
    has_size = not (design.fills_own_cohorts or design.settings.has_parts)
    parts = [f"{known}{f' of {design.plan.max_patients}' * has_size} evaluable"]
    if pending := int(trial.watched_by_dose().sum()):
        parts.append(f"{pending} pending")
    if consulted.status.looks:
        parts.append("second stage")
    elif current != NO_DOSE and not consulted.advice.stop:
        parts.append(f"now at {design.label(current)}")
    return " · ".join([*parts, f"protocol version {consulted.advice.protocol_version}"])
