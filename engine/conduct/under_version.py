"""A trial's patients under the protocol in force, and under each version before it."""

from contextlib import suppress
from dataclasses import replace

from engine.common.problems import InputError
from engine.conduct.roster import Roster
from engine.conduct.treated import on_doses_given
from engine.conduct.trial_data import LastAmendment, TrialData
from engine.designs.catalogue.building import (
    design_named,
    design_names_of,
    followed_position,
    position_before,
)
from engine.designs.design import Design
from engine.patients.real import Patient
from engine.study.versions import doses_followed, versions_of


def stages_of(design: Design, roster: Roster) -> tuple[list[Patient], list[Patient]]:
    """The patients whom the design counts in escalation, and those of any second stage."""
    if not design.second_stage:
        return roster.rows, []
    rows = [replace(each, name=each.name or str(at + 1)) for at, each in enumerate(roster.rows)]
    return [each for each in rows if not each.second_stage], [
        each for each in rows if each.second_stage
    ]


def escalation_data(design: Design, roster: Roster) -> TrialData:
    rows, amended = stages_of(design, roster)[0], _last_amendment(design, roster)
    others = roster.single_agent, roster.uncounted
    return TrialData(roster.study, design, rows, *others, 0, amended, roster.apart(design))


def _last_amendment(design: Design, roster: Roster) -> LastAmendment | None:
    study = roster.study
    if not study.trial.amendments:
        return None
    amendment, (*_, old, new) = study.trial.amendments[-1], versions_of(study)
    so_far = roster.listed.patients[: amendment.after_patients]
    count = sum(
        not each.backfill for each in stages_of(design, Roster.of(study, so_far, design))[0]
    )
    position = design_names_of(new.study).index(design.name)
    # The past went by the design that the trial followed then, whichever is asked about now.
    at = None
    if position != followed_position(new.study):
        at = position_before(old.study, new.study, position)
    name = design_names_of(old.study)[followed_position(old.study) if at is None else at]
    with suppress(InputError):
        then, patients = on_doses_given(old.study, so_far, study)
        earlier = design_named(then, name, is_live=design.plan.is_live)
        before = escalation_data(earlier, Roster.of(then, patients, earlier))
        if len(before.cohort_doses) == count:
            doses = doses_followed(earlier.plan.grid, design.plan.grid)
            return LastAmendment(amendment, count, before, doses)
    return LastAmendment(amendment, count, None, {})
