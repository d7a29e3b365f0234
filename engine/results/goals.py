"""What each design looks for. Only designs that look for the same dose can be ranked."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

from engine.common.wording import percent
from engine.designs.design import Design


@dataclass(frozen=True)
class Goal:
    name: str
    """The goal as the object of a sentence."""
    tag: str
    """The goal as a label."""
    designs: tuple[int, ...]
    name_for_several: str = ""
    """Stated if the name differs when the sentence is about several designs."""
    is_plain: bool = False
    """Whether it is the study's only goal, and so needs no name of its own."""
    brief: str = ""
    """A shorter label, for a plot that is all about phase II doses."""
    best_for: int | None = None
    """The design whose name is in the label."""


def _grouped(standards: Mapping[int, Hashable]) -> list[tuple[int, ...]]:
    return [
        tuple(design for design, own in standards.items() if own == each)
        for each in dict.fromkeys(standards.values())
    ]


def _standard(design: Design) -> Hashable:
    """Equal for two designs whose escalation seeks the same dose."""
    own = (getattr(design.settings, key) for key in design.text.judged_by)
    return design.plan.target, design.about.best_dose, design.reads_later_cycles, *own


def goals_of(designs: Sequence[Design], study_target: float) -> list[Goal]:
    """Escalation's goals. The plain words "right dose" are kept for a study with one goal."""
    groups = _grouped(dict(enumerate(map(_standard, designs))))
    first = designs[0]
    if len(groups) == 1 and (first.about.best_dose or first.plan.target == study_target):
        return [Goal("the right dose", "Right dose", groups[0], is_plain=True)]

    def goal(positions: tuple[int, ...]) -> Goal:
        design = designs[positions[0]]
        if score := design.text.sought_score:
            return Goal(f"the dose for a mean score of {score}", f"Score {score}", positions)
        if design.needs.response:
            tag = f"Best for {design.name}"
            return Goal(
                "the dose that it rates best",
                tag,
                positions,
                "the dose that they rate best",
                best_for=positions[0],
            )
        target = percent(design.plan.target)
        if (cycles := design.plan.timing.cycles) > 1:
            span = f"over {cycles} cycles" if design.reads_later_cycles else "in the first cycle"
            span = f"for {target} {span}" if len({e.plan.target for e in designs}) > 1 else span
            return Goal(f"the MTD {span}", f"MTD {span}", positions)
        return Goal(f"the MTD for a {target} target", f"MTD for {target}", positions)

    return list(map(goal, groups))


def final_goals_of(designs: Sequence[Design]) -> list[Goal]:
    """The goals of the designs that have a second stage."""
    groups = _grouped(
        {
            at: (
                stage.best_in_words(),
                (design.plan.target, stage.settings.utilities)
                if stage.is_randomised
                else _standard(design),
            )
            for at, design in enumerate(designs)
            if (stage := design.second_stage)
        }
    )
    if len(groups) == 1:
        stage = designs[groups[0][0]].second_stage
        word = "best" if stage and stage.is_randomised else "right"
        name, brief = f"the {word} phase II dose", word.capitalize()
        return [Goal(name, f"{brief} phase II dose", groups[0], is_plain=True, brief=brief)]
    return [
        Goal(
            "the phase II dose that it seeks",
            f"Best for {designs[each[0]].name}",
            each,
            "the phase II dose that they seek",
            best_for=each[0],
        )
        for each in groups
    ]


def tag_of(goals: Sequence[Goal], design: int) -> str:
    return next((each.tag for each in goals if design in each.designs), "")


def names_by_goal(designs: Sequence[Design], goals: Sequence[Goal]) -> list[str]:
    """Each design's name, with its own goal where the goals differ."""
    names = [each.name for each in designs]
    for goal in goals if len(goals) > 1 else ():
        for at in goal.designs:
            names[at] += f" ({'its best dose' if at == goal.best_for else goal.tag})"
    return names
