"""The next step of a real trial whose design has a second stage."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from engine.common.arrays import NO_DOSE, Flags
from engine.common.problems import InputError
from engine.common.wording import counted, listed, percent, sentences, some_of
from engine.conduct.alerts import Alert
from engine.conduct.allocation import stand_in_arm, unused_allocation
from engine.conduct.cohort import Cohort
from engine.conduct.cohort_looks import CohortLooks
from engine.conduct.looks import Looks
from engine.conduct.step import Step, giving
from engine.conduct.trial_data import TrialData
from engine.designs.core.decisions import Decisions, Stop
from engine.designs.rules.second_stage.cohorts import SeveralCohorts
from engine.designs.rules.second_stage.comparison import NO_SUBSTITUTE
from engine.patients.real import Patient, place_of
from engine.study.record import LogEntry


def after_escalation(
    first: TrialData,
    own: Step,
    selected: int,
    later: Sequence[Patient],
    everyone: Sequence[Patient],
    chosen: LogEntry | None = None,
) -> tuple[Step, Looks | None]:
    """`own` is escalation's last step. `everyone` has those who are not evaluable too.

    `chosen` is any decision of the team that names the stage's dose.
    """
    pending, plain = first.trial.awaited(has_backfill=False)[0], own.decision
    if pending and plain.stop[0] not in (Stop.TOO_TOXIC, Stop.NOT_OPENED):
        reason = (
            "Escalation is over. The second stage waits for the outcomes of "
            f"{counted(pending, 'patient')}, which could still change its dose."
        )
        return _step(giving(plain, NO_DOSE, 0), reason), None
    if selected == NO_DOSE:
        reason = own.reason if plain.stop[0] else "Escalation selects no dose."
        ending = giving(plain, NO_DOSE, 0, Stop(plain.stop[0] or Stop.TOO_TOXIC))
        return _step(ending, f"{reason} There is no second stage, and no go."), None
    dose, choice = _dose_of_the_stage(first, plain, selected, later, chosen)
    kind = CohortLooks if isinstance(first.design.second_stage, SeveralCohorts) else Looks
    looks = kind(first, later, dose)
    closed = (plain.closed & ~looks.arms.doses) | looks.arms.toxic | looks.closed
    plain = replace(plain, closed=closed, futile=None)
    opening = f"Escalation selected {first.design.label(selected)}."
    if not looks.rows:
        opening = own.reason if own.decision.stop[0] else opening
    step = _taken(first, looks, plain, everyone)
    return replace(step, reason=sentences(opening, choice, *looks.findings, step.reason)), looks


def doses_to_expand_at(first: TrialData, ending: Decisions) -> Flags:
    """The doses that the team may choose: those that have been given, and that are open."""
    design, trial = first.design, first.trial
    is_open = ~ending.too_toxic[0] & ~design.forbidden(trial, even_if_agreed=True)[0]
    return is_open & (trial.patients[0] > 0) & design.usable


def _dose_of_the_stage(
    first: TrialData,
    ending: Decisions,
    selected: int,
    later: Sequence[Patient],
    chosen: LogEntry | None,
) -> tuple[int, str]:
    """The team's dose, or else the one that all the stage's patients had, with a sentence on it."""
    design, grid = first.design, first.design.plan.grid
    assert design.second_stage is not None
    allowed, given = doses_to_expand_at(first, ending), {grid.index(each.level) for each in later}
    # A stage that has begun stays at its dose when that is closed, and its rules then stop it.
    allowed = allowed | (design.order.at_or_below[selected] & design.usable) * bool(later)
    if chosen is not None:
        with suppress(InputError):
            dose = grid.index_of(chosen)
            if not allowed[dose]:
                return selected, f"The team's choice, {design.label(dose)}, is no longer open."
            said = f"On {chosen.dated} the team chose {design.label(dose)} for the second stage."
            return dose, said * (dose != selected)
    if len(given) == 1 and not design.second_stage.is_randomised and allowed[dose := given.pop()]:
        return dose, f"The second stage is being given at {design.label(dose)}." * (
            dose != selected
        )
    return selected, ""


def _step(decision: Decisions, reason: str) -> Step:
    return Step(decision, reason, Cohort(), is_after_escalation=True)


def _taken(first: TrialData, looks: Looks, plain: Decisions, everyone: Sequence[Patient]) -> Step:
    label = first.design.label
    if looks.stop:
        return _step(giving(plain, NO_DOSE, 0, looks.stop), _verdict(first, looks))
    shut = np.flatnonzero(looks.closed & looks.arms.live).tolist()
    net = "".join(f"{looks.why_closed(dose, 'closes')} " for dose in shut)
    if not looks.seats:
        reason = f"The look waits for the outcomes of {counted(len(looks.awaited), 'patient')}."
        if looks.stage.uses_response:
            days = first.study.timing.response_window
            reason += f" A lack of response is known only after {days:g} days."
        return _step(giving(plain, NO_DOSE, 0), f"{net}Enrol nobody yet. {reason}")
    places, arms = looks.places, np.flatnonzero(looks.places).tolist()
    if isinstance(looks, CohortLooks):
        seats = [(each["next_cohort_size"], each["name"]) for each in looks.printed()]
        reason = (
            f"The second stage has {counted(len(looks.rows), 'patient')} at "
            f"{label(looks.doses[-1])}. Before their next looks, there is room for "
            f"{listed(f'{count} in “{name}”' for count, name in seats if count)}."
        )
        return _step(giving(plain, looks.doses[-1], looks.seats), reason)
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
    if isinstance(looks, CohortLooks):
        names = listed(f"“{each['name']}”" for each in looks.printed() if each["go"])
        why = f"{label(final)} has passed the last look in {names}."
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


def at_other_doses(first: TrialData, looks: Looks) -> Iterator[Alert]:
    if not looks.stage.is_randomised and (others := looks.off_the_arms):
        yield Alert(
            "mixed_doses",
            f"The second stage is at {first.design.label(looks.doses[-1])}, but another dose was "
            f"given to {some_of(place_of([each], 0) for each in others)}. They count at its looks "
            "all the same. Check which dose the stage's result is about.",
        )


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
    cohorts = {"cohorts": looks.printed()} if isinstance(looks, CohortLooks) else {}
    return found | {"second_stage": details} | cohorts
