"""A list for a study with arms. It is read once for each arm, on that arm's own doses."""

from collections.abc import Sequence
from dataclasses import replace

from engine.common.wording import counted, listed
from engine.conduct.table import checked_across_arms
from engine.files.lists.findings import IN_ANOTHER_ARM
from engine.files.lists.roles import ListNeeds, column_key
from engine.files.lists.table import Column, Table
from engine.patients.reading import Reading
from engine.patients.real import PatientList
from engine.study.arms import position_of
from engine.study.record import ListAnswers


def arm_named(text: str, names: Sequence[str]) -> int | None:
    """The word "arm" may stand before a name, in the list or in the study.

    >>> arm_named("arm a", ["A", "B"]), arm_named("B", ["Arm A", "Arm B"]), arm_named("C", ["A"])
    (0, 1, None)
    """
    for own, known in ((text, names), (text, [f"arm {e}" for e in names]), (f"arm {text}", names)):
        if (found := position_of(" ".join(own.split()), known)) is not None:
            return found
    return None


def _column_for(role: str, table: Table, needs: ListNeeds, answers: ListAnswers) -> Column | None:
    answered = {column_key(name): needs.role_called(each) for name, each in answers.columns.items()}
    given = [each for each in table.columns if answered.get(column_key(each.name)) == role]
    headed = [
        each
        for each in table.columns
        if column_key(each.name) not in answered and needs.role_headed(each.name)[0] == role
    ]
    return next(iter(given or sorted(headed, key=lambda e: needs.role_headed(e.name)[1])), None)


def for_one_arm(table: Table, needs: ListNeeds, answers: ListAnswers) -> Table:
    """The table without the rows that name another arm. Any that name none stay, to be refused."""
    within = needs.study.within
    if within is None or (column := _column_for("arm", table, needs, answers)) is None:
        return table
    others = [
        each
        for each in table.lines
        if arm_named(column.decoded(each[column]), within.names) not in (None, within.position)
    ]
    if ids := _column_for("patient", table, needs, answers):
        # A patient's further rows need not repeat their arm.
        theirs = {each[ids] for each in others} - {""}
        others += [each for each in table.lines if not each[column] and each[ids] in theirs]
    rows = frozenset(each.number for each in others)
    lines = [each for each in table.lines if each.number not in rows]
    return replace(table, lines=lines, of_other_arms=rows)


def _whole_reading(lists: Sequence[PatientList]) -> Reading | None:
    readings = [each.reading for each in lists if each.reading]
    if not readings:
        return None
    # An arm with patients tells more of a column than one with none.
    readings.sort(key=lambda each: not each.patients)
    columns = {each.heading: each for own in reversed(readings) for each in own.columns}
    columns |= {e.heading: e for own in readings if own.patients for e in own.unconfirmed}
    left_out = {each for own in readings for each in own.left_out if each.why != IN_ANOTHER_ARM}
    rows = [each for own in lists for each in own.patients]
    dlts = sum(each.dlt for each in rows)
    counts = [f"Yes for {counted(dlts, 'patient')}", f"No or no outcome for {len(rows) - dlts}"]
    return Reading(
        tuple(columns.values()),
        f"{readings[0].dlt.rpartition(': ')[0]}: {listed(counts)}.",
        readings[0].lines,
        len(rows),
        tuple(sorted(left_out, key=lambda each: (each.sheet, each.line))),
    )


def of_all_arms(names: Sequence[str], lists: Sequence[PatientList]) -> PatientList:
    patients = [
        replace(each, arm=name)
        for name, own in zip(names, lists, strict=True)
        for each in own.patients
    ]
    whole = PatientList(
        tuple(sorted(patients, key=lambda each: each.row or 0)),
        tuple(dict.fromkeys(each for own in lists for each in own.warnings)),
        next(filter(None, (each.as_of for each in lists)), None),
        _whole_reading(lists),
    )
    return checked_across_arms(whole)
