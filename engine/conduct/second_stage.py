"""The next step of a real trial whose design has a second stage."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from engine.common.arrays import NO_DOSE
from engine.common.wording import counted, listed, percent
from engine.conduct.alerts import Alert
from engine.conduct.allocation import stand_in_arm, unused_allocation
from engine.conduct.cohort import Cohort
from engine.conduct.looks import Looks
from engine.conduct.step import Step, giving
from engine.conduct.trial_data import TrialData
from engine.designs.core.decisions import Decisions, Stop
from engine.designs.rules.second_stage.comparison import NO_SUBSTITUTE
from engine.patients.real import Patient


def after_escalation(
    first: TrialData,
    own: Step,
    selected: int,
    later: Sequence[Patient],
    everyone: Sequence[Patient],
) -> tuple[Step, Looks | None]:
    """`own` is escalation's last step. `everyone` has those who are not evaluable too."""
    pending, plain = first.trial.awaited(has_backfill=False)[0], own.decision
    if pending and plain.stop[0] != Stop.TOO_TOXIC:
        reason = (
            "Escalation is over. The second stage waits for the outcomes of "
            f"{counted(pending, 'patient')}, which could still change its dose."
        )
        return _step(giving(plain, NO_DOSE, 0), reason), None
    if selected == NO_DOSE:
        reason = own.reason if plain.stop[0] else "Escalation selects no dose."
        ending = giving(plain, NO_DOSE, 0, Stop(plain.stop[0] or Stop.TOO_TOXIC))
        return _step(ending, f"{reason} There is no second stage, and no go."), None
    looks = Looks(first, later, selected)
    closed = (plain.closed & ~looks.arms.doses) | looks.arms.toxic | looks.closed
    plain = replace(plain, closed=closed, futile=None)
    opening = f"Escalation selected {first.design.label(selected)}."
    if not looks.rows:
        opening = own.reason if own.decision.stop[0] else opening
    step = _taken(first, looks, plain, everyone)
    return replace(step, reason=" ".join([opening, *looks.findings, step.reason])), looks


def _step(decision: Decisions, reason: str) -> Step:
    return Step(decision, reason, Cohort(), is_after_escalation=True)


def _taken(first: TrialData, looks: Looks, plain: Decisions, everyone: Sequence[Patient]) -> Step:
    label = first.design.label
    if looks.stop:
        return _step(giving(plain, NO_DOSE, 0, looks.stop), _verdict(first, looks))
    shut = [label(dose) for dose in np.flatnonzero(looks.closed & looks.arms.live)]
    net = f"The safety net closes {listed(shut)}, on the DLTs of both stages. " if shut else ""
    if not looks.seats:
        reason = f"The look waits for the outcomes of {counted(len(looks.awaited), 'patient')}."
        if looks.stage.uses_response:
            days = first.study.timing.response_window
            reason += f" A lack of response is known only after {days:g} days."
        return _step(giving(plain, NO_DOSE, 0), f"{net}Enrol nobody yet. {reason}")
    places, arms = looks.places, np.flatnonzero(looks.places).tolist()
    if not looks.stage.is_randomised:
        reason = (
            f"The second stage has {counted(len(looks.rows), 'patient')} at {label(arms[0])}. "
            f"Treat {looks.seats} more before its next look."
        )
        return _step(giving(plain, arms[0], looks.seats), reason)
    left = listed(f"{counted(places[dose], 'place')} at {label(dose)}" for dose in arms)
    reason = f"{net}The second stage has {left}."
    if unused := unused_allocation(first.study, everyone, places > 0):
        entry, dose = unused
        reason += f" On {entry.time[:10]} the next patient was allocated to {label(dose)}."
        reason += " Enter that patient before another is drawn."
        return replace(_step(giving(plain, dose, 1), reason), decided=entry)
    decision = replace(
        giving(plain, stand_in_arm(places, everyone), 1), candidates=places[None] > 0
    )
    if len(arms) == 1:
        return _step(decision, f"{reason} No other arm is open, so nothing is drawn.")
    reason += f" A draw counts only once it is recorded. {NO_SUBSTITUTE}"
    return replace(_step(decision, reason), is_drawn=True)


def _verdict(first: TrialData, looks: Looks) -> str:
    stage, label, final = looks.stage, first.design.label, looks.final_dose
    if final == NO_DOSE:
        cause = "toxicity" if looks.stop == Stop.TOO_TOXIC else "too few responses"
        return f"Stop for {cause}: no go."
    passed = np.flatnonzero(looks.arms.live[0]).tolist()
    why = f"{label(final)} has passed the last look."
    if len(passed) > 1:
        counts = looks.counts + looks.arms.earlier
        figures = [f"{each:.1f}" for each in stage.figures(looks.arms, looks.counts)["utility"][0]]
        noun = "utilities"
        if stage.settings.choose == "noninferiority":
            rates = counts.responses[0] / np.maximum(counts.patients[0], 1)
            figures, noun = [percent(each, 0) for each in rates], "response rates"
        why = (
            f"{listed(map(label, passed))} have passed the last look, with {noun} of "
            f"{listed(figures[dose] for dose in passed)}."
        )
    return f"{why} This is a go, with {label(final)} as the recommended phase II dose."


def second_stage_alerts(first: TrialData, looks: Looks) -> Iterator[Alert]:
    if doomed := [first.design.label(dose) for dose in np.flatnonzero(looks.doomed())]:
        yield Alert(
            "review",
            f"With the DLTs so far, {listed(doomed)} will fail the next look, even if nobody else "
            "has one. Review this before anyone else is treated.",
        )


def misplaced_rows(first: TrialData) -> Iterator[str]:
    """Warns of rows that seem to be marked for the wrong stage."""
    design, patients = first.design, len(first.cohort_doses)
    if not design.second_stage:
        if any(each.second_stage for each in first.rows):
            yield (
                f"{design.name} has no second stage, so the patients who are marked for one count "
                "as escalation's."
            )
    elif patients > design.plan.max_patients and "max_patients" not in design.needs.ignores:
        yield (
            f"Escalation's cohorts have {patients} patients, and were to have at most "
            f"{design.plan.max_patients}. If some belong to the second stage, mark them so."
        )


def printed(first: TrialData, step: Step, looks: Looks | None) -> dict[str, Any]:
    """The keys that `advise` adds."""
    grid, has_ended = first.design.plan.grid, bool(step.decision.stop[0])
    final = looks.final_dose if looks else NO_DOSE
    found = {
        "stage": 2 if looks else 1,
        "go": final != NO_DOSE if has_ended else None,
        "final_dose": grid.level(final),
    }
    if looks is None:
        return found
    details: dict[str, Any] = {"doses": grid.levels(looks.arms.doses[0])}
    if looks.stage.is_randomised and looks.seats:
        details["allocation"] = (looks.places / looks.places.sum())[looks.doses].tolist()
    if looks.stage.is_randomised and looks.stop:
        figures = looks.stage.figures(looks.arms, looks.counts)
        details |= {key: each[0, looks.doses].tolist() for key, each in figures.items()}
        details["admissible"] = grid.levels(looks.arms.live[0])
    return found | {"second_stage": details}
