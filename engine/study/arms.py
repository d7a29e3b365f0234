"""The arms of a study: ladders of their own, and the gates between them."""

from collections.abc import Iterator, Sequence
from typing import Annotated

from pydantic import Field

from engine.common.problems import Problem
from engine.common.wording import counted, folded, listed, quoted
from engine.study import limits
from engine.study.earlier import EarlierRow
from engine.study.ladder import Ladder, label_key, record_key
from engine.study.record import Amounts
from engine.study.schedules import Schedule
from engine.study.values import (
    Count,
    Flag,
    Frozen,
    Name,
    Number,
    PatientCount,
    Positive,
    Rate,
    ShortText,
    Whole,
)

Dose = Sequence[float]
"""An amount of every drug, with 0 for one that is not given."""


class Behind(Frozen):
    arm: Name
    levels: Annotated[Whole, Field(ge=0)] = 1


class Arm(Frozen):
    name: Name
    doses: Annotated[tuple[Amounts, ...], Field(min_length=1, max_length=limits.MAX_DOSES)]
    max_patients: PatientCount | None = None
    cohort_size: PatientCount | None = None
    target: Rate | None = None
    start: Count | None = None
    labels: tuple[Name, ...] | None = None
    schedule: ShortText = ""
    behind: Behind | None = None
    after: Name | None = None
    share: Positive | None = None

    @property
    def waits_for(self) -> list[str]:
        return list(filter(None, (self.behind.arm if self.behind else None, self.after)))


class Drug(Frozen):
    name: ShortText
    unit: ShortText
    doses: tuple[Number, ...]
    """As they were when the drug came into the protocol, so that no amendment moves a prior."""


class Standing(Frozen):
    """Where every arm of a real trial stands today. Counts go by the doses of all arms in turn."""

    patients: tuple[int, ...]
    dlts: tuple[int, ...]
    pending: tuple[int, ...]
    closed: tuple[Flag, ...]
    has_ended: tuple[Flag, ...]
    has_selected: tuple[Flag, ...]


class Within(Frozen):
    """The whole study, as the one-drug study of one of its arms knows it. No file states this."""

    position: int
    drugs: tuple[Drug, ...]
    arms: tuple[Arm, ...]
    former: tuple[tuple[Amounts, ...], ...]
    """Each arm's doses that an amendment has removed."""
    target: Rate
    earlier_trials: tuple[EarlierRow, ...] = ()
    standing: Standing | None = None

    @property
    def arm(self) -> Arm:
        return self.arms[self.position]

    @property
    def names(self) -> list[str]:
        return [each.name for each in self.arms]

    @property
    def lead(self) -> int:
        return lead_of(self.arm.doses)

    def doses_of(self, position: int) -> tuple[Dose, ...]:
        """An arm's doses, and after them any that were removed."""
        return *self.arms[position].doses, *self.former[position]

    def _partners(self, position: int, dose: Dose) -> str:
        arm, drugs = self.arms[position], [(each.name, each.unit) for each in self.drugs]
        return beside_the_lead(drugs, dose, lead_of(arm.doses), arm.schedule)

    def in_words(self, position: int, dose: Dose) -> str:
        drug = self.drugs[lead := lead_of(self.arms[position].doses)]
        ladder = Ladder([dose[lead]], drug.name, drug.unit, None, [self._partners(position, dose)])
        return ladder.in_words(0, with_name=len(self.drugs) > 1)

    def amounts_on(self, ladder: Ladder) -> list[Dose]:
        """The amounts of every drug at each step of this arm's ladder, in any of its versions."""
        known = {
            record_key(each[self.lead], self._partners(self.position, each)): each
            for each in self.doses_of(self.position)
        }
        return [known[record_key(ladder.doses[at], ladder.schedule(at))] for at in ladder.steps]


def varying(doses: Sequence[Dose]) -> list[int]:
    """The drugs whose amounts differ among some doses."""
    return [at for at, amounts in enumerate(zip(*doses, strict=False)) if len(set(amounts)) > 1]


def lead_of(doses: Sequence[Dose]) -> int:
    """The drug by which an arm's doses are named: the first whose amount varies.

    >>> lead_of([[10, 100], [10, 200]]), lead_of([[0, 5]])
    (1, 1)
    """
    given = (at for dose in doses for at, amount in enumerate(dose) if amount)
    return next(iter(varying(doses) or given), 0)


def beside_the_lead(drugs: Sequence[tuple[str, str]], dose: Dose, lead: int, schedule: str) -> str:
    """What follows the first amount in the name of an arm's dose.

    >>> beside_the_lead([("A", "mg"), ("B", "mg")], [10, 200], 0, "weekly")
    '+ B 200 mg, weekly'
    """
    partners = " ".join(
        f"+ {Ladder([amount], name, unit).in_words(0, with_name=True)}"
        for at, ((name, unit), amount) in enumerate(zip(drugs, dose, strict=False))
        if amount and at != lead
    )
    return ", ".join(filter(None, (partners, schedule.strip())))


def have_one_schedule(first: Arm, second: Arm) -> bool:
    return Schedule.of(first.schedule) == Schedule.of(second.schedule)


def is_within(dose: Dose, limit: Dose, drugs: Sequence[int]) -> bool:
    return all(dose[at] <= limit[at] for at in drugs)


def given_in(arm: Arm) -> list[int]:
    return [at for at, amounts in enumerate(zip(*arm.doses, strict=True)) if any(amounts)]


def position_of(name: str, names: Sequence[str]) -> int | None:
    """Letter case does not matter."""
    keys = list(map(folded, names))
    return keys.index(folded(name)) if folded(name) in keys else None


def no_such_arm(name: str, names: Sequence[str]) -> str:
    fault = f"The study has no arm {quoted(name)}." if name.strip() else "No arm is given."
    return f"{fault} Use {listed(map(quoted, names), 'or')}."


def shares_of(stated: Sequence[float | None]) -> list[float]:
    """Parts of the arrivals. Those that are left out divide the rest, or else take the mean.

    >>> shares_of([0.5, None, None]), shares_of([3, 1]), shares_of([None, None])
    ([0.5, 0.25, 0.25], [0.75, 0.25], [0.5, 0.5])
    """
    given = [each for each in stated if each]
    total, missing = sum(given), max(len(stated) - len(given), 1)
    usual = (1 - total) / missing if total < 1 else total / len(given)
    weights = [each or usual for each in stated]
    return [each / sum(weights) for each in weights]


def leaders_first(arms: Sequence[Arm]) -> list[int]:
    """The arms in an order in which each follows those that it waits for. A circle is left out."""
    order: list[int] = []
    for _ in arms:
        placed = {arms[at].name for at in order}
        order += [
            at for at, each in enumerate(arms) if at not in order and placed >= {*each.waits_for}
        ]
    return order


def problems_in(arms: Sequence[Arm], drugs: int) -> list[Problem]:
    """Each is under "arms". Gates are looked at only once the rest is sound."""
    found = [
        each.under(at)
        for at, arm in enumerate(arms)
        for each in _own_problems(arm, at, arms, drugs)
    ]
    return [each.under("arms") for each in found or _gate_problems(arms)]


def _own_problems(arm: Arm, position: int, arms: Sequence[Arm], drugs: int) -> Iterator[Problem]:
    names = [each.name for each in arms]
    if position_of(arm.name, names) != position:
        yield Problem(("name",), f"{quoted(arm.name)} is used twice. Give each arm its own name.")
    if len(arm.doses) < 2:
        yield Problem(("doses",), "Give at least 2 doses to choose between.")
    for at, dose in enumerate(arm.doses):
        if len(dose) != drugs:
            message = f"Give {drugs} amounts: one for each drug, with 0 for one that is not given."
            yield Problem(("doses", at), message)
        elif not any(dose):
            yield Problem(("doses", at), "This dose has none of any drug. Enter an amount.")
        elif dose in arm.doses[:at]:
            yield Problem(("doses", at), "An earlier level has the same amounts. Change one.")
    if arm.labels is not None and len(arm.labels) != len(arm.doses):
        yield Problem(("labels",), f"Give one for each of the {len(arm.doses)} doses.")
    keys = list(map(label_key, arm.labels or ()))
    for at in (at for at, key in enumerate(keys) if key in keys[:at]):
        yield Problem(("labels", at), "This is used twice. Give each level its own name.")
    if (arm.start or 1) > len(arm.doses):
        message = f"There is no level {arm.start}. Choose one from 1 to {len(arm.doses)}."
        yield Problem(("start",), message)
    others = [each for each in names if each != arm.name]
    for path, name in ((("behind", "arm"), arm.behind and arm.behind.arm), (("after",), arm.after)):
        if name == arm.name:
            yield Problem(path, "An arm cannot wait for itself. Choose another, or none.")
        elif name and name not in names:
            yield Problem(path, no_such_arm(name, others))


def _gate_problems(arms: Sequence[Arm]) -> list[Problem]:
    by_name, order = {each.name: each for each in arms}, leaders_first(arms)
    if stuck := [each.name for at, each in enumerate(arms) if at not in order]:
        route = stuck[:1]
        while route[-1] not in route[:-1]:
            route.append(next(each for each in by_name[route[-1]].waits_for if each in stuck))
        first, *rest = route[route.index(route[-1]) :]
        key = "after" if by_name[first].after == rest[0] else "behind"
        message = (
            f"The gates form a circle: {quoted(first)} waits for "
            f"{', which waits for '.join(map(quoted, rest))}. None of them could open. Let one "
            "start without waiting."
        )
        return [Problem((list(by_name).index(first), key), message)]
    return [
        Problem((at, "behind"), message)
        for at, arm in enumerate(arms)
        if arm.behind and (message := _why_never_open(arm, by_name[arm.behind.arm]))
    ]


def opening_level(arm: Arm, leader: Arm) -> int | None:
    """The lowest level, from 0, that the leader must clear for the arm behind it to open."""
    assert arm.behind is not None
    start, levels = arm.doses[(arm.start or 1) - 1], arm.behind.levels
    limits_at_best = enumerate(leader.doses[: max(len(leader.doses) - levels, 0)], levels)
    return next((at for at, e in limits_at_best if is_within(start, e, given_in(leader))), None)


def gate_in_words(arm: Arm) -> str:
    """
    >>> gate_in_words(Arm(name="B", doses=[[1]], behind={"arm": "A", "levels": 2}))
    'stays 2 levels behind “A”'
    """
    said = [f"opens once “{arm.after}” has selected a dose"] * bool(arm.after)
    if behind := arm.behind:
        gap = f"{counted(behind.levels, 'level')} behind" if behind.levels else "no higher than"
        said.append(f"stays {gap} “{behind.arm}”")
    return ", and ".join(said) or "opens at the start"


def _why_never_open(arm: Arm, leader: Arm) -> str:
    if opening_level(arm, leader) is not None:
        return ""
    return (
        f"{quoted(arm.name)} can never open. Even if {quoted(leader.name)} clears every dose, "
        "the gate does not permit this arm's starting dose. Start lower, stay fewer levels "
        f"behind, or give {quoted(leader.name)} a higher dose."
    )
