"""The patients whose outcomes are still to come, and answers to "what if" about them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import timedelta

from engine.common.problems import refusal
from engine.common.wording import listed, quoted, some_of
from engine.conduct.roster import Roster
from engine.designs.design import Design
from engine.patients.real import Patient, PatientList
from engine.study.model import Study

OUTCOMES = {"dlt": "has a DLT", "no-dlt": "has no DLT", "not-evaluable": "is not evaluable"}
_GRADE_OF_A_DLT = 3


@dataclass(frozen=True)
class Awaited:
    row: int
    """The patient's place in the list, from 1."""
    patient: str
    days_left: float
    until: str | None
    """The last day of their window, if the date of their first dose is known."""


def awaiting(design: Design, roster: Roster) -> list[Awaited]:
    """Those still in their DLT window, or in that of a response which the design needs."""
    timing, found = roster.study.timing, []
    for row, each in enumerate(roster.named, start=1):
        windows = [(timing.dlt_window, each.days(False))] * (not each.dlt)
        if design.needs.response and each.response is None:
            windows.append((timing.response_window, each.days(True)))
        left = max((window - days for window, days in windows), default=0)
        if left > 0 and each.evaluable and not each.left:
            end = timedelta(math.ceil(max(window for window, days in windows if days < window)))
            until = str(each.first_dose + end) if each.first_dose else None
            found.append(Awaited(row, each.name, float(left), until))
    return found


def _with_outcome(study: Study, patient: Patient, outcome: str) -> Patient:
    if outcome == "not-evaluable":
        return replace(patient, evaluable=False)
    watched = patient.followup if patient.watched is None else patient.watched
    patient = replace(patient, evaluable=True, left=False, dlt=outcome == "dlt")
    if patient.dlt:
        return replace(patient, watched=watched, grade=max(patient.grade or 0, _GRADE_OF_A_DLT))
    days = None if watched is None else max(watched, study.timing.dlt_window)
    return replace(patient, followup=days, watched=None, grade=patient.grade or 0)


def supposed(study: Study, patients: PatientList, outcomes: Mapping[str, str]) -> PatientList:
    """The list with other outcomes for some patients, who go by their IDs or else their places.

    A supposed DLT comes today, with grade 3. With no DLT, the patient's window is complete.
    """
    rows = list(patients.patients)
    names = [each.name.strip() or str(at) for at, each in enumerate(rows, start=1)]
    folded, said = [each.casefold() for each in names], []
    for name, outcome in outcomes.items():
        if outcome not in OUTCOMES:
            raise refusal(f"{quoted(outcome)} is no outcome. Use {listed(OUTCOMES, 'or')}.", name)
        if name.strip().casefold() not in folded:
            choices = f"Use {some_of(map(quoted, names[::-1]), 6, 'or')}." if names else ""
            raise refusal(f"There is no patient {quoted(name)} to suppose anything of. {choices}")
        at = folded.index(name.strip().casefold())
        rows[at] = _with_outcome(study, rows[at], outcome)
        said.append(f"patient {names[at]} {OUTCOMES[outcome]}")
    if not said:
        return patients
    note = f"This is not the trial's advice. It supposes that {listed(said)}."
    return replace(patients, patients=tuple(rows), warnings=(note, *patients.warnings))
