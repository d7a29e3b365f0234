"""Where a trial's past doses first left its design."""

import numpy as np

from engine.common.arrays import NO_DOSE
from engine.conduct.cohort import offers
from engine.conduct.team import decisions_in
from engine.conduct.trial_data import TrialData
from engine.designs.catalogue.building import design_named
from engine.patients.real import place_of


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
    quick = design_named(rough, design.name).decide(moments)
    closed_at = {each.until for each in decisions_in(study) if each.action != "advance"}
    cohort_dose, seats = NO_DOSE, 0
    for count, (position, given) in enumerate(
        zip(data.cohort_rows.tolist(), data.cohort_doses, strict=True)
    ):
        if design.backfill and position > count:
            # Nor is it on record which backfill outcomes each later decision had.
            break
        seats, row = seats * (count not in closed_at), np.array([position])
        if seats and given == cohort_dose:
            seats -= 1
            continue
        if seats and not design.fills_own_cohorts and not design.order.below[cohort_dose, given]:
            step = f"filling the cohort at {design.label(cohort_dose)}"
        else:
            is_plain = offers(quick, position, given)
            decision = quick.take(row) if is_plain else design.decide(moments.take(row))
            wanted = decision.next_dose[0]
            # A cohort that is cut short goes down by its best case, so perhaps less far.
            is_cut_short = seats and (wanted == NO_DOSE or design.order.below[given, wanted])
            if offers(decision, 0, given) or (is_cut_short and not design.fills_own_cohorts):
                cohort_dose, seats = given, (decision.cohort_size[0] or design.plan.cohort_size) - 1
                continue
            idle = "waiting" if decision.wait[0] else "stopping"
            step = idle if wanted == NO_DOSE else design.label(wanted)
        return [
            f"The trial departed from the design at {place_of(data.rows, position)}, who was "
            f"given {design.label(given)} where the design called for {step}. The advice uses the "
            "doses that were really given."
        ]
    return []
