"""How often each of a protocol's own rules acts, and what it costs."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from engine.common.tables import Cell, Table
from engine.common.wording import DAYS_A_MONTH, counted, listed, sentences
from engine.designs.rules.own_rules.protocol import not_simulated
from engine.designs.rules.own_rules.words import title_of
from engine.results.figures import plus_minus, signed
from engine.simulation.measures import Estimate
from engine.simulation.own_rules import RULE_GAINS
from engine.simulation.snapshot import Snapshot
from engine.simulation.whole_trial import compared_trials

OWN_RULES = "What the protocol's own rules change"
_ACCURACY, _OVERDOSED, _DLTS, _PATIENTS, _DAYS = RULE_GAINS
_COLUMNS = {
    _ACCURACY: ("Right dose, in points", "The change in the share of trials that select it.", 100),
    _OVERDOSED: ("Given too high a dose", "The change in the mean number of such patients.", 1),
    _DLTS: ("DLTs", "The change in the mean number.", 1),
    _PATIENTS: ("Patients", "The change in the mean number.", 1),
    _DAYS: ("Months", "The change in the mean length of escalation.", 1 / DAYS_A_MONTH),
}


class OwnRuleEffects:
    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot = snapshot
        # The arms of a study are not run again without their rules.
        own = () if snapshot.study.within else snapshot.designs
        self.designs = [at for at, each in enumerate(own) if each.settings.own_rules]

    def estimate(
        self, design: int, rule: int, key: str, scenarios: Iterable[int]
    ) -> Estimate | None:
        """The mean over some scenarios, or `None` until each has been simulated."""
        tallies = [self.snapshot.tallies.get((design, each)) for each in scenarios]
        found = [each.sums[key] for each in tallies if each and key in each.sums]
        if len(found) < len(tallies):
            return None
        scale = _COLUMNS[key][2] if key in _COLUMNS else 100
        rows = [(each.mean[rule], each.error[rule]) for each in found]
        return Estimate.averaged_rows(scale * np.array(rows))

    @property
    def scope(self) -> str:
        names = self.snapshot.scenarios
        where = f"averaged over all {len(names)} scenarios" if names[1:] else f"for “{names[0]}”"
        return (
            f"These figures are {where}. Each rule is compared with the same design without it. So "
            "a rule can act and yet change nothing, if another or the safety net would do the same."
        )

    def sentences(self, design: int, subject: str = "") -> Iterator[str]:
        """One text for each rule, which begins with the `subject` or else the rule's title."""
        built, everywhere = self.snapshot.designs[design], range(len(self.snapshot.scenarios))
        lacking = not_simulated(built.method, "It")
        for at, rule in enumerate(built.settings.own_rules):
            title = subject or title_of(rule, at)
            acts = self.estimate(design, at, "rules_acted", everywhere)
            gains = {key: self.estimate(design, at, key, everywhere) for key in _COLUMNS}
            found = {key: each.value for key, each in gains.items() if each}
            if acts is None or len(found) < len(gains):
                yield f"{title} is being simulated."
            elif not acts.value:
                yield sentences(f"{title} acts in no simulated trial.", lacking.get(at))
            else:
                share = f"{acts.value:.0f}" if acts.value >= 0.5 else "fewer than 1"
                price = _AFTER_A_PAUSE if rule.do == "pause" else _price(found)
                yield sentences(f"{title} acts in {share} of 100 trials.", price, lacking.get(at))

    @property
    def caption(self) -> str:
        trials = counted(compared_trials(self.snapshot.study.simulation.trials), "trial")
        return (
            f"What each rule changes. The first {trials} of each scenario were run with it and "
            "without it, on the same simulated patients. ± is the Monte Carlo standard error."
        )

    def _cells(self, design: int, rule: int, scenario: int) -> Iterator[Cell]:
        is_pause = self.snapshot.designs[design].settings.own_rules[rule].do == "pause"
        for key in ("rules_acted", *_COLUMNS):
            if is_pause and key in _COLUMNS:
                yield Cell("–")
            elif (found := self.estimate(design, rule, key, [scenario])) is None:
                yield Cell("…")
            else:
                text = signed(found.value) if key in _COLUMNS else f"{found.value:.1f}%"
                yield Cell(text, plus_minus(found.error, 1), found.value, found.error)

    def table(self, designs: Sequence[int], scenarios: Sequence[int]) -> Table:
        snapshot, names_designs = self.snapshot, len(designs) > 1
        rows = [
            [
                *[Cell(snapshot.design_names[design], design=design)] * names_designs,
                Cell(f"Rule {rule + 1}"),
                Cell(snapshot.scenarios[scenario]),
                *self._cells(design, rule, scenario),
            ]
            for design in designs
            for rule in range(len(snapshot.designs[design].settings.own_rules))
            for scenario in scenarios
        ]
        headings = [
            *[Cell("Design")] * names_designs,
            Cell("Rule"),
            Cell("Scenario"),
            Cell("Acts in", help="The share of trials in which the rule acts at least once."),
            *(Cell(text, help=words) for text, words, _ in _COLUMNS.values()),
        ]
        return Table(headings, rows)


_AFTER_A_PAUSE = "A simulated trial goes straight on, so the time of the review is not counted."


def _price(gains: dict[str, float]) -> str:
    """The changes that show in a rounded figure."""
    accuracy = round(gains[_ACCURACY])
    patients, overdosed, months = (round(gains[key], 1) for key in (_PATIENTS, _OVERDOSED, _DAYS))

    def more(change: float) -> str:
        return f"{abs(change):g} {'more' if change > 0 else 'fewer'}"

    changes = [
        patients and f"has {more(patients)} {_noun(patients, 'patient')}",
        months and f"ends {counted(abs(months), 'month')} {'later' if months > 0 else 'sooner'}",
        overdosed and f"gives too high a dose to {more(overdosed)} {_noun(overdosed, 'patient')}",
    ]
    size = listed(filter(None, changes)) if any(changes) else "is about as large and as long"
    finds = f"in {more(accuracy)} of 100 trials" if accuracy else "about as often"
    return f"With it, the average trial {size}. The right dose is found {finds}."


def _noun(count: float, noun: str) -> str:
    return noun if abs(count) == 1 else f"{noun}s"
