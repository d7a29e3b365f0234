"""Where a trial's past doses first left its design."""

from dataclasses import replace

import numpy as np

from engine.common.arrays import NO_DOSE
from engine.conduct.cohort import Cohort, offers, walk_cohorts
from engine.conduct.team import decisions_in
from engine.conduct.trial_data import TrialData
from engine.designs.catalogue.building import design_named
from engine.designs.core.trials import Trials
from engine.patients.real import place_of
from engine.study.record import LogEntry


def _closes_at(data: TrialData, decision: LogEntry) -> int | None:
    """With a range of sizes, an agreed cohort may grow, so only the next decision ends it."""
    if data.design.settings.cohort_up_to and decision.action == "treat" and decision.until:
        return decision.until - (decision.size or 0)
    return decision.until


def departures(data: TrialData) -> list[str]:
    """Names the first patient whose dose was neither the open cohort's nor the rule's."""
    study, design = data.study, data.design
    if data.single_agent and design.net:
        # It is not on record which of these outcomes the net had at each decision.
        return []
    # Neither what was pending at each past decision nor its particles are on record.
    if design.needs.pending or design.doses_by_subgroup:
        return []
    moments = data.ready(data.at_best().each_moment())
    # The finest integration is slow, so it is kept for rows that a rough one would query.
    rough = study.model_copy(
        update={"simulation": study.simulation.model_copy(update={"fineness": 0})}
    )
    rough_design = design_named(rough, design.name)
    quick = rough_design.decide(moments)
    closed_at = {_closes_at(data, each) for each in decisions_in(study) if each.action != "advance"}

    def moment(row: int, before: Cohort) -> Trials:
        then = moments.take(np.array([row]))
        return then if then.cohort is None else replace(then, cohort=np.array([before.members]))

    def is_left_unfilled(dose: int, before: Cohort) -> bool:
        is_lower = design.order.below[before.dose, dose]
        return bool(before.seats and not design.fills_own_cohorts and not is_lower)

    def size_begun(row: int, dose: int, before: Cohort) -> int:
        if is_left_unfilled(dose, before):
            return 0
        decision = quick.take(np.array([row]))
        if design.settings.sizes_vary:
            decision = rough_design.decide(moment(row, before))
        if not offers(decision, 0, dose):
            decision = design.decide(moment(row, before))
        wanted = decision.next_dose[0]
        # A cohort that is cut short goes down by its best case, so perhaps less far.
        is_cut_short = before.seats and (wanted == NO_DOSE or design.order.below[dose, wanted])
        if offers(decision, 0, dose) or (is_cut_short and not design.fills_own_cohorts):
            if design.settings.sizes_vary and not offers(decision, 0, dose):
                return int(design.size_at(moment(row, before), np.array([dose]))[0])
            return int(decision.cohort_size[0] or design.plan.cohort_size)
        return 0

    for place in walk_cohorts(data, size_begun, closed_at=closed_at):
        if design.backfill and place.row > place.count:
            # Nor is it on record which backfill outcomes each later decision had.
            break
        if not place.is_extra:
            continue
        if is_left_unfilled(place.after.dose, place.before):
            step = f"filling the cohort at {design.label(place.before.dose)}"
        else:
            decision = design.decide(moment(place.row, place.before))
            wanted, idle = decision.next_dose[0], "waiting" if decision.wait[0] else "stopping"
            step = idle if wanted == NO_DOSE else design.label(wanted)
        return [
            f"The trial departed from the design at {place_of(data.rows, place.row)}, who was "
            f"given {design.label(place.after.dose)} where the design called for {step}. The "
            "advice uses the doses that were really given."
        ]
    return []
