"""The results in words: the answer, its price, and what a statistician must know beside them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

from engine.common.wording import listed, percent, uncapitalised
from engine.designs.core.correct_doses import EXCESS_MARGIN
from engine.results.borrowing import Borrowing
from engine.results.comparison import BY_PATIENT_NOTE, Comparison
from engine.results.figures import BY_KEY, IN_INTERVAL
from engine.results.goals import Goal
from engine.results.ranking import Ranking, by_design
from engine.results.summaries import in_100
from engine.results.whole_trial import WholeTrial

THROWN_AWAY_OFTEN = 0.25
_MOST_NAMED = 3
_NOT_RANKED = "Designs that seek different doses are not ranked."


@dataclass(frozen=True)
class Verdict:
    """Every part is empty until each scenario has some trials."""

    answer: str = ""
    price: str = ""
    details: tuple[str, ...] = ()

    @property
    def headlines(self) -> tuple[str, ...]:
        return (self.answer, self.price) if self.answer else ()

    @property
    def sentences(self) -> list[str]:
        return [*self.headlines, *self.details]


def excess_in_words(target: float) -> str:
    limit = percent(min(target + EXCESS_MARGIN, 1))
    return f"A dose is excessive if its true DLT rate is over {limit}."


def headlines_of(whole: WholeTrial) -> Verdict:
    """The answer and its price, without the details."""
    return _headlines(_rankings(whole))


def verdict_of(whole: WholeTrial, chosen: int | None = None) -> Verdict:
    """What backfill and a second stage buy is told for the `chosen` design."""
    if not (rankings := _rankings(whole)):
        return Verdict()
    details = [
        *(sentence for each in rankings for sentence in each.support()),
        *(_of_both_stages(whole) if whole.staged else _of_escalation(whole.escalation)),
        *_in_own_interval(whole.escalation),
        *_excess(whole.escalation),
        *_flattered(whole.escalation),
        *_parts(whole, rankings[0].leader.design if chosen is None else chosen),
    ]
    return replace(_headlines(rankings), details=tuple(details))


def _rankings(whole: WholeTrial) -> list[Ranking]:
    found = list(filter(None, map(Ranking.of, whole.groups)))
    is_ready = len(found) == len(whole.groups) and all(
        whole.snapshot.average(design, "total_patients", range(len(whole.snapshot.scenarios)))
        for design in range(len(whole.snapshot.design_names))
    )
    return found if is_ready else []


def _headlines(rankings: list[Ranking]) -> Verdict:
    if not rankings:
        return Verdict()
    alone = [each for each in rankings if len(each.order) == 1]
    if len(alone) < 2:
        answers, prices = [each.answer() for each in rankings], [each.price() for each in rankings]
    else:
        compared = [each for each in rankings if each not in alone]
        answers = [*(each.answer() for each in compared), _answer_of_each(alone)]
        prices = [*(each.price() for each in compared), _price_of_each(alone)]
    if not any(each.group.comparison.has_mtd for each in rankings):
        answers.insert(0, "No dose is right.")
    return Verdict(" ".join(answers), " ".join([_NOT_RANKED] * (len(rankings) > 1) + prices))


def _answer_of_each(alone: list[Ranking]) -> str:
    """The answer for designs that each seek a dose of their own."""
    if len({(each.group.comparison.has_mtd, each.group.is_by_patient) for each in alone}) > 1 or (
        not alone[0].group.comparison.has_mtd
    ):
        return " ".join(each.answer() for each in alone)
    first, *rest = (each.leader for each in alone)
    group = alone[0].group
    figure = group.out_of_100(str(in_100(first.right)))
    others = (f"{each.name} {group.preposition} {in_100(each.right)}" for each in rest)
    joint = "," if len(rest) > 1 else ", and"
    return f"{first.name} finds the dose that it seeks {figure}{joint} {listed(others)}."


def _price_of_each(alone: list[Ranking]) -> str:
    summaries = sorted((each.leader for each in alone), key=lambda each: each.overdosed)
    figures = [(each.name, f"{each.overdosed:.1f} of {each.patients:.0f}") for each in summaries]
    return f"Patients given too high a dose: {by_design(figures)}."


def _of_both_stages(whole: WholeTrial) -> Iterator[str]:
    comparison = whole.both_stages
    if not comparison.has_mtd:
        return
    for goal in comparison.goals if whole.hopeless else ():
        shares = _figures(comparison, goal.designs, "go", whole.hopeless)
        yield f"A go when no dose is good: {shares}."
    yield from _without_a_go(whole)


def _of_escalation(comparison: Comparison) -> Iterator[str]:
    if not comparison.has_mtd:
        return
    when = "none is right" if comparison.uses_response else "all are too toxic"
    for goal in comparison.goals if comparison.too_toxic else ():
        shares = _figures(comparison, goal.designs, "no_selection", comparison.too_toxic)
        yield f"No dose is selected when {when}: {shares}."
        yield from _seldom_stopping(comparison, goal, when)
    yield from Borrowing(comparison.snapshot).sentences()
    yield from _thrown_away(comparison)
    yield from _lengths(comparison)


def _in_own_interval(comparison: Comparison) -> Iterator[str]:
    for position, design in enumerate(comparison.snapshot.designs):
        if interval := design.text.sought_interval:
            share = comparison.cell(position, IN_INTERVAL, comparison.averaged).text
            low, high = map(percent, interval)
            yield (
                f"{design.name} aims at DLT rates of {low} to {high}. Selections in that range: "
                f"{share}."
            )


def _flattered(comparison: Comparison) -> Iterator[str]:
    for design in comparison.snapshot.designs:
        if told := design.text.advantage():
            yield (
                f"{design.name} is told {told}. No real trial knows that, so its figures are "
                "flattered."
            )
    yield from [BY_PATIENT_NOTE] * comparison.is_by_patient


def _figures(
    comparison: Comparison, designs: Sequence[int], measure: str, scenarios: list[int]
) -> str:
    found = {
        each: share for each in designs if (share := comparison.average(each, measure, scenarios))
    }
    figures = [
        (comparison.designs[each], BY_KEY[measure].cell(found[each]).text)
        for each in sorted(found, key=lambda each: found[each].value)
    ]
    return figures[0][1] if len(comparison.designs) == 1 else by_design(figures)


def _with_a_good_dose(comparison: Comparison, design: int) -> list[int]:
    """The scenarios in which every patient has a right dose that is not excessive."""
    snapshot = comparison.snapshot
    return [
        scenario
        for scenario in comparison.averaged
        if all(
            (each.correct & ~each.excessive).any()
            for share, each in zip(
                snapshot.truth(scenario).shares,
                snapshot.correct_by_curve(scenario, design),
                strict=True,
            )
            if share
        )
    ]


def _often(
    comparison: Comparison, goal: Goal, measure: str, good: list[int]
) -> Iterator[tuple[str, str]]:
    """The scenario in which a good drug is lost most often, and the designs that often lose it."""

    def lost(design: int, scenario: int) -> float:
        found = comparison.average(design, measure, [scenario])
        return 0 if found is None else 1 - found.value if measure == "go" else found.value

    worst = {each: max(good, key=partial(lost, each)) for each in goal.designs if good}
    wasteful = [each for each in worst if lost(each, worst[each]) >= THROWN_AWAY_OFTEN]
    for scenario in list(dict.fromkeys(worst[each] for each in wasteful))[:_MOST_NAMED]:
        designs = [each for each in wasteful if worst[each] == scenario]
        yield (
            comparison.snapshot.scenarios[scenario],
            _figures(comparison, designs, measure, [scenario]),
        )


def _seldom_stopping(comparison: Comparison, goal: Goal, when: str) -> Iterator[str]:
    """A low share reads like any other figure, unless it is pointed out."""
    if names := [
        comparison.designs[each]
        for each in goal.designs
        if (share := comparison.average(each, "no_selection", comparison.too_toxic))
        and share.value < 0.5
    ]:
        yield f"Take care: when {when}, most trials of {listed(names)} still select a dose."


def _thrown_away(comparison: Comparison) -> Iterator[str]:
    for goal in comparison.goals:
        good = _with_a_good_dose(comparison, goal.designs[0])
        for scenario, shares in _often(comparison, goal, "no_selection", good):
            yield f"Selecting no dose throws away a good drug in “{scenario}”: {shares}."


def _without_a_go(whole: WholeTrial) -> Iterator[str]:
    comparison = whole.both_stages
    for goal in comparison.goals:
        good = [
            each
            for each in comparison.averaged
            if whole.snapshot.sought_doses(each, goal.designs[0]).correct.any()
        ]
        for scenario, shares in _often(comparison, goal, "go", good):
            yield f"A good drug is often thrown away in “{scenario}”. Trials with a go: {shares}."


def _lengths(comparison: Comparison) -> Iterator[str]:
    """Speed is the reason for a design that does not wait."""
    designs, among = comparison.snapshot.designs, comparison.averaged
    for goal in comparison.goals:
        timed = [each for each in goal.designs if comparison.average(each, "duration", among)]
        if len(timed) > 1 and any(designs[each].needs.pending for each in timed):
            yield f"Months that a trial takes: {_figures(comparison, timed, 'duration', among)}."


def _excess(comparison: Comparison) -> Iterator[str]:
    snapshot, found = comparison.snapshot, {}
    yield excess_in_words(snapshot.study.target)
    for scenario, goal in product(comparison.averaged, comparison.goals):
        truth = snapshot.truth(scenario)
        for curve, judged in enumerate(snapshot.correct_by_curve(scenario, goal.designs[0])):
            if truth.shares[curve] and (both := judged.correct & judged.excessive).any():
                dose = int(both.argmax())
                rate = f"{snapshot.grid.label(dose)}, at {percent(truth.curves[curve, dose])}"
                found[scenario] = f"“{truth.scenario.name}” ({rate})"
    if found:
        places = [*found.values()][:_MOST_NAMED] + ["other scenarios"] * (len(found) > _MOST_NAMED)
        yield f"The dose that counts as right is itself excessive in {listed(places)}."


def _parts(whole: WholeTrial, preferred: int) -> Iterator[str]:
    """What backfill and a second stage buy, for one design."""
    gains = whole.bought()
    among = [each.design for each in gains]
    design = preferred if preferred in among or not among else among[0]
    said = [each.in_words() for each in gains if each.design == design]
    if design in whole.staged and whole.hopeless and whole.both_stages.has_mtd:
        none, go = (
            whole.snapshot.average(design, each, whole.hopeless) for each in ("no_selection", "go")
        )
        if said and none and go:
            said.append(
                "When no dose is good, escalation alone passes one in "
                f"{percent(1 - none.value, 1)} of trials, and the whole trial in "
                f"{percent(go.value, 1)}."
            )
    if said and len(whole.snapshot.design_names) > 1:
        said[0] = f"With {whole.snapshot.design_names[design]}, {uncapitalised(said[0])}"
    yield from said
