"""The answer in words: a headline for each goal, and what a reader must know beside it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product

from engine.common.wording import listed, percent, uncapitalised
from engine.designs.core.verdicts import EXCESS_MARGIN
from engine.results.borrowing import Borrowing
from engine.results.comparison import BY_PATIENT_NOTE, Comparison
from engine.results.figures import BY_KEY
from engine.results.goals import Goal
from engine.results.ranking import OF_BOTH_STAGES, OF_ESCALATION, Ranking, Yardstick, by_design
from engine.results.whole_trial import WholeTrial

THROWN_AWAY_OFTEN = 0.25
_MOST_NAMED = 3
_NOT_RANKED = "Designs that seek different doses are not ranked against each other."


@dataclass(frozen=True)
class Verdict:
    """Both parts are empty until every scenario has some trials."""

    headlines: tuple[str, ...] = ()
    details: tuple[str, ...] = ()

    @property
    def sentences(self) -> list[str]:
        return [*self.headlines, *self.details]


def excess_in_words(target: float) -> str:
    limit = percent(min(target + EXCESS_MARGIN, 1))
    return f"A dose is excessive if its true DLT rate is over {limit}."


def verdict_of(whole: WholeTrial, chosen: int | None = None) -> Verdict:
    """Of the whole trial if it has two stages. Its parts are told of for the `chosen` design."""
    comparison = whole.both_stages
    if not _is_ready(comparison):
        return Verdict()
    if not whole.staged:
        first = escalation_verdict(comparison)
        return Verdict(first.headlines, (*first.details, *_parts(whole, chosen)))
    if not comparison.has_mtd:
        return _hopeless(comparison, "best_selection", "good enough", "rightly end in no go")
    headlines, details = _ranked(comparison, OF_BOTH_STAGES)
    for goal in comparison.goals if whole.hopeless else ():
        shares = _figures(comparison, goal.designs, "go", whole.hopeless)
        details.append(f"A go when no dose is good: {shares}.")
    details += [*_without_a_go(whole), *_excess(whole.escalation), *_parts(whole, chosen)]
    return Verdict(tuple(headlines), tuple(details))


def escalation_verdict(comparison: Comparison) -> Verdict:
    if not _is_ready(comparison):
        return Verdict()
    if not comparison.has_mtd:
        return _hopeless(comparison, "no_selection", "right", "select none")
    headlines, details = _ranked(comparison, OF_ESCALATION)
    when = "none is right" if comparison.uses_response else "all are too toxic"
    for goal in comparison.goals if comparison.too_toxic else ():
        shares = _figures(comparison, goal.designs, "no_selection", comparison.too_toxic)
        details.append(f"No dose is selected when {when}: {shares}.")
        details += _seldom_stopping(comparison, goal, when)
    details += Borrowing(comparison.snapshot).sentences()
    details += [*_thrown_away(comparison), *_lengths(comparison), *_excess(comparison)]
    details += [
        f"{rule.name} is told {told}. No real trial knows that, so its figures are flattered."
        for rule in comparison.snapshot.rules
        if (told := rule.advantage())
    ]
    details += [BY_PATIENT_NOTE] * comparison.is_by_patient
    return Verdict(tuple(headlines), tuple(details))


def _is_ready(comparison: Comparison) -> bool:
    everywhere = list(range(len(comparison.snapshot.scenarios)))
    designs = range(len(comparison.designs))
    return all(comparison.average(each, "treated_at_excess", everywhere) for each in designs)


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


def _hopeless(comparison: Comparison, measure: str, lacking: str, ending: str) -> Verdict:
    safety = (OF_ESCALATION if measure == "no_selection" else OF_BOTH_STAGES).safety
    sentences = [f"No dose is {lacking}."]
    for goal in comparison.goals:
        ended, treated = (
            _figures(comparison, goal.designs, each, comparison.averaged)
            for each in (measure, safety)
        )
        sentences.append(
            f"Trials that {ending}: {ended}. Patients who get an excessive dose: {treated}."
        )
    headline = " ".join(sentences)
    return Verdict((headline,), (excess_in_words(comparison.snapshot.study.target),))


def _ranked(comparison: Comparison, by: Yardstick) -> tuple[list[str], list[str]]:
    rankings = [Ranking(comparison, goal, by) for goal in comparison.goals]
    support = [sentence for each in rankings for sentence in each.support()]
    return [each.headline() for each in rankings], [_NOT_RANKED] * (len(rankings) > 1) + support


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
                snapshot.verdicts_by_curve(scenario, design),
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
            if whole.snapshot.best_doses(each, goal.designs[0]).correct.any()
        ]
        for scenario, shares in _often(comparison, goal, "go", good):
            yield f"A good drug is often thrown away in “{scenario}”. Trials with a go: {shares}."


def _lengths(comparison: Comparison) -> Iterator[str]:
    """Speed is the reason for a design that does not wait."""
    rules, among = comparison.snapshot.rules, comparison.averaged
    for goal in comparison.goals:
        timed = [each for each in goal.designs if comparison.average(each, "duration", among)]
        if len(timed) > 1 and any(rules[each].uses_pending for each in timed):
            yield f"Months that a trial takes: {_figures(comparison, timed, 'duration', among)}."


def _excess(comparison: Comparison) -> Iterator[str]:
    snapshot, found = comparison.snapshot, {}
    yield excess_in_words(snapshot.study.target)
    for scenario, goal in product(comparison.averaged, comparison.goals):
        truth = snapshot.truth(scenario)
        for curve, judged in enumerate(snapshot.verdicts_by_curve(scenario, goal.designs[0])):
            if truth.shares[curve] and (both := judged.correct & judged.excessive).any():
                dose = int(both.argmax())
                rate = f"{snapshot.grid.label(dose)}, at {percent(truth.curves[curve, dose])}"
                found[scenario] = f"“{truth.scenario.name}” ({rate})"
    if found:
        places = [*found.values()][:_MOST_NAMED] + ["other scenarios"] * (len(found) > _MOST_NAMED)
        yield f"The dose that counts as right is itself excessive in {listed(places)}."


def _parts(whole: WholeTrial, chosen: int | None) -> Iterator[str]:
    """The size of a trial and what its parts buy, for one design."""
    comparison, gains = whole.both_stages, whole.bought()
    among = whole.staged or [each.design for each in gains]
    if not among:
        return
    design = among[0]
    if chosen in among:
        design = chosen
    elif whole.staged:
        design = Ranking(comparison, comparison.goals[0], OF_BOTH_STAGES).leader
    said = [each.in_words() for each in gains if each.design == design]
    if whole.staged:
        patients, months = (
            comparison.cell(design, BY_KEY[key], comparison.averaged).text
            for key in ("whole_patients", "whole_duration")
        )
        said.insert(0, f"A trial takes {patients} patients and {months} months on average.")
    if said and len(comparison.designs) > 1:
        said[0] = f"With {comparison.designs[design]}, {uncapitalised(said[0])}"
    yield from said
