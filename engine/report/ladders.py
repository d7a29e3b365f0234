"""A study's arms as ladders with their gates, for its diagram and its table."""

from dataclasses import dataclass, replace

import numpy as np

from engine.common.tables import Table
from engine.common.wording import capitalised, counted
from engine.conduct.arms import ArmsConsultation, is_open
from engine.designs.catalogue.arm_studies import agent_of, drugs_in
from engine.report.standing import progress_in_words, todays_headline
from engine.report.trial_tables import table_of
from engine.study.arms import Arm, gate_in_words, opening_level
from engine.study.draft import Draft
from engine.study.ladder import Ladder
from engine.study.validation import study_data


@dataclass(frozen=True)
class Rung:
    label: str
    note: str = ""
    is_marked: bool = False
    """The starting dose, or in a running trial the next or selected one."""
    is_closed: bool = False


@dataclass(frozen=True)
class Link:
    """An arrow to an arm's starting dose, from the rung of another arm that opens it."""

    arm: int
    rung: int | None
    """`None` if the other arm must have selected a dose."""


@dataclass(frozen=True)
class ArmLadder:
    name: str
    rungs: tuple[Rung, ...]
    start: int
    footnote: str
    links: tuple[Link, ...]


Ladders = tuple[ArmLadder, ...]


def ladders_of(data: Draft) -> Ladders:
    """`data` is a study's, and its arms have no mistake."""
    arms = list(map(Arm.model_validate, data["arms"]))
    names, found = [each.name for each in arms], []
    for at, arm in enumerate(arms):
        ladder, start = Ladder.of(agent_of(data, at)), (arm.start or 1) - 1
        labels = (ladder.in_words(e, with_name=len(drugs_in(data)) > 1) for e in ladder.steps)
        rungs = (Rung(e, "start" * (own == start), own == start) for own, e in enumerate(labels))
        links = [Link(names.index(arm.after), None)] if arm.after else []
        if arm.behind:
            leader = names.index(arm.behind.arm)
            links.append(Link(leader, opening_level(arm, arms[leader])))
        gate = capitalised(gate_in_words(arm))
        found.append(ArmLadder(arm.name, tuple(rungs), start, gate, tuple(links)))
    return tuple(found)


def ladders_today(consulted: ArmsConsultation) -> Ladders:
    """Each rung has its DLTs so far, in escalation and after it."""
    found = []
    for ladder, arm in zip(ladders_of(study_data(consulted.study)), consulted.arms, strict=True):
        advice, rungs = arm.advice_in_force, []
        patients, dlts, pending = map(np.ravel, (advice.patients, advice.dlts, advice.pending))
        final = advice.whole_trial.get("final_dose")
        marked = advice.next_dose or (
            advice.stop and advice.whole_trial.get("final_dose", advice.selected_dose)
        )
        for at, rung in enumerate(ladder.rungs):
            is_marked, is_closed = marked == at + 1, at + 1 in advice.excluded
            notes = {
                f"{counted(dlts[at], 'DLT')} in {patients[at]}": patients[at],
                f"{pending[at]} pending": pending[at],
                "phase II dose" if final else "selected" if advice.stop else "next": is_marked,
                "closed": is_closed,
            }
            note = ", ".join(text for text, holds in notes.items() if holds)
            rungs.append(Rung(rung.label, note, is_marked, is_closed))
        found.append(replace(ladder, rungs=tuple(rungs)))
    return tuple(found)


def standing_table(consulted: ArmsConsultation) -> Table:
    rows = [
        [
            name,
            todays_headline(each),
            progress_in_words(each).rpartition(" · ")[0] if is_open(each) else "no patients",
        ]
        for name, each in zip(consulted.names, consulted.arms, strict=True)
    ]
    return table_of(("Arm", "Advice", "So far"), rows)
