"""The one next step of a real trial: the team's while a decision holds, and else the design's."""

from collections.abc import Mapping
from dataclasses import replace

from engine.common.arrays import NO_DOSE
from engine.common.wording import counted
from engine.conduct.arrival import staggered
from engine.conduct.best_case import own_step, step_after, with_range
from engine.conduct.cohort import Cohort, last_cohort
from engine.conduct.step import Step, giving, in_words
from engine.conduct.team import RecordedCohort, Team
from engine.conduct.trial_data import TrialData
from engine.designs.core.decisions import Decisions, Stop
from engine.designs.reasons import selected_in_words
from engine.study.record import LogEntry


def next_steps(
    data: TrialData, team: Team, next_patient: Mapping[str, str], *, closes_cohort: bool = False
) -> tuple[Step, Step]:
    """The step that is advised, and the design's own, which takes no order from the team."""
    cohort = last_cohort(data, team.cohort)
    data = data.after_cohort_of(cohort.members)
    plain = data.design.decide(data.trial)
    own = own_step(data, plain, replace(cohort, seats=0) if closes_cohort else cohort)
    step = own
    if team.cohort and not closes_cohort and (seats := team.cohort.seats_in(data, next_patient)):
        step = _recorded_step(data, plain, team.cohort, seats, own)
    if not (closes_cohort and step.is_idle):
        step = with_range(data, step)
    own, step = staggered(data, own), staggered(data, step)
    return halted(data, team, replace(own, cohort=cohort)) or step, own


def halted(data: TrialData, team: Team, own: Step) -> Step | None:
    """The step while the team has stopped the trial, or paused it."""
    if (entry := team.stop or team.pause) is None:
        return None
    is_stop = team.stop is not None
    stop = Stop(own.decision.stop[0] or Stop.RULE_COMPLETE) if is_stop else Stop.NOT_YET
    reason = (_why_stopped if is_stop else _why_paused)(data, entry, own)
    return Step(
        giving(own.decision, NO_DOSE, 0, stop),
        reason,
        own.cohort,
        decided=entry,
        is_team_stop=is_stop,
        is_after_escalation=own.is_after_escalation,
    )


def _why_stopped(data: TrialData, entry: LogEntry, own: Step) -> str:
    verb = "closed" if entry.action == "finish" else "stopped"
    reason = f"The team {verb} the {data.study.noun} on {entry.dated}."
    if own.decision.stop[0]:
        return f"{reason} The design agrees. {own.reason}"
    reason += f" The design alone would {in_words(data.design, own)}."
    if own.is_after_escalation:
        return reason
    return f"{reason} On these data it selects {selected_in_words(data.design, data.trial)}."


def _why_paused(data: TrialData, entry: LogEntry, own: Step) -> str:
    reason = f"The team paused enrolment on {entry.dated}."
    if own.is_idle and not own.decision.stop[0]:
        return reason
    return f"{reason} The design alone would {in_words(data.design, own)}."


def _recorded_step(
    data: TrialData, plain: Decisions, recorded: RecordedCohort, seats: int, own: Step
) -> Step:
    design, trial, entry, dose = data.design, data.trial, recorded.entry, recorded.dose
    doses, size = data.cohort_doses, entry.size or data.design.plan.cohort_size
    members = min(doses[max(recorded.until - size, 0) :].count(dose), max(size - seats, 0))
    cohort, agreed = (
        Cohort(dose, members, seats),
        data.after_cohort_of(members).open_cohort(dose, seats),
    )
    # The team may overrule the net on a rise, but not on DLTs that came in after it had met.
    is_outdated = entry.dlts is not None and trial.dlts.sum() > entry.dlts
    barred = design.view.widen_table(design.as_seen(trial).is_barred(), False)
    barred = barred | design.forbidden(trial)
    if not is_outdated:
        barred &= design.checks.closed(trial)
    barred |= design.forbidden(trial, even_if_agreed=True)
    if design.heeds_other_arms and not (entry.overrules or members):
        # The dose was open when the team met, so it is other arms' DLTs that have closed it.
        barred |= plain.too_toxic
    is_under_way = members and trial.current[0] == dose
    if is_under_way and (agreed.is_lost[0] or barred[0, dose]):
        left = step_after(data, agreed.verdict(plain), plain, cohort)
        if not left.fills:
            return replace(left, set_aside=entry)
    # Where nobody is in it yet, where to go is a matter for the real patients alone.
    if agreed.is_lost[0] and (
        own.is_idle or (own.dose >= 0 and design.order.below[dose, own.dose])
    ):
        return replace(own, set_aside=entry)
    if barred[0, dose]:
        return replace(own, set_aside=entry)
    decision = giving(plain, dose, seats)
    decision.closed &= ~(design.order.at_or_below[dose] & plain.too_toxic)
    decision.acted = own.decision.acted if own.dose == dose else {}
    reason = (
        f"On {entry.dated} the team agreed a cohort at {design.label(dose)}, which has "
        f"{counted(seats, 'place')} left."
    )
    if own.dose != dose and not (own.decision.wait[0] and members):
        reason += f" The design alone would {in_words(design, own)}."
    elif not members:
        reason += " The design agrees." + ("" if own.cohort.seats else f" {own.reason}")
    return Step(decision, reason, cohort, fills=True, decided=entry)
