"""A second stage of several cohorts at one dose. Only toxicity is judged on all together."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.common.arrays import Flags, Floats, Ints
from engine.common.problems import InputError, Problem
from engine.common.wording import counted, listed, percent, sentences
from engine.designs.core.correct_doses import CorrectDoses
from engine.designs.core.decisions import Stop
from engine.designs.core.draws import any_of
from engine.designs.core.plan import Plan
from engine.designs.core.trials import Batch, Trials
from engine.designs.rules.second_stage.one_dose import Expansion, ResponseTest
from engine.designs.rules.second_stage.stage import Arms
from engine.study.arms import shares_of
from engine.study.second_stage import SecondStage

_USUAL_GAP = 5


@dataclass
class CohortStates(Batch):
    """Each is [trial, cohort]."""

    patients: Ints
    seats: Ints
    """How many more may enrol before the cohort's next look."""
    looks_taken: Ints
    is_futile: Flags
    has_passed: Flags

    @property
    def are_over(self) -> Flags:
        return ~any_of(~(self.is_futile | self.has_passed))


class SeveralCohorts(Expansion):
    name = "Expansion cohorts"

    def __init__(self, settings: SecondStage, plan: Plan, kinds: Mapping[str, Any]) -> None:
        """`kinds` has the rule for each kind of cohort."""
        super().__init__(settings, plan)
        stated = list(map(settings.cohort, range(len(settings.cohorts))))
        self.cohort_names = tuple(each.name for each in stated)
        self.shares = shares_of([each.share for each in stated])
        self.parts: list[Expansion] = []
        for at, each in enumerate(stated):
            try:
                self.parts.append(kinds[each.kind](each, plan))
            except InputError as error:
                raise InputError(own.under("cohorts", at) for own in error.problems) from None
        self.tests = {at: e for at, e in enumerate(self.parts) if isinstance(e, ResponseTest)}
        self.size = sum(each.size for each in self.parts)
        self.looks = (self.size,)
        self.references = tuple(dict.fromkeys(own for e in self.parts for own in e.references))

    @property
    def toxicity_looks(self) -> tuple[int, ...]:
        """They count the patients of all cohorts, in order of enrolment."""
        stated = self.settings.looks if self.settings.kind == "expansion" else None
        usual = stated or range(_USUAL_GAP, self.size, _USUAL_GAP)
        found = {*super().toxicity_looks, *usual, self.size}
        return tuple(sorted(each for each in found if each <= self.size))

    def looks_of(self, cohort: int) -> list[tuple[int, int]]:
        """Each look's patients, and the most responses that fail it, or -1."""
        if (test := self.tests.get(cohort)) is None:
            return [(self.parts[cohort].size, -1)]
        return list(zip(test.looks, test.futility.floors, strict=True))

    def states(self, trials: Trials, is_assessed: Flags) -> CohortStates:
        """Each look uses a cohort's first so many patients, so later ones never undo it.

        `is_assessed` has the patients whose response is known, as [trial, patient].
        """
        history, shape = trials.history, (len(self.parts), len(trials))
        assert history.expansion is not None
        patients, seats, taken = np.zeros((3, *shape), np.intp)
        is_futile, has_passed = np.zeros((2, *shape), bool)
        is_filled, is_known = history.dose >= 0, trials.known()
        for at in range(len(self.parts)):
            is_member = is_filled & (history.expansion == at)
            rank, patients[at] = is_member.cumsum(axis=1), is_member.sum(axis=1)
            is_awaited = is_member & ~(is_known & is_assessed if at in self.tests else is_known)
            responds = is_member & (False if history.response is None else history.response)
            goes_on = np.ones(len(trials), bool)
            for look, floor in self.looks_of(at):
                seats[at] = np.where(goes_on, np.maximum(look - patients[at], 0), seats[at])
                goes_on &= (patients[at] >= look) & ~(is_awaited & (rank <= look)).any(axis=1)
                fails = goes_on & ((responds & (rank <= look)).sum(axis=1) <= floor)
                is_futile[at] |= fails
                goes_on &= ~fails
                taken[at] += goes_on
            has_passed[at] = goes_on
        return CohortStates(patients.T, seats.T, taken.T, is_futile.T, has_passed.T)

    def ending(self, arms: Arms, trials: Trials, states: CohortStates, closed: Flags) -> Ints:
        """Each trial's `Stop`. It drops the dose, in place, where that is no go."""
        is_over, own = states.are_over, arms.earlier.among(arms.doses)
        patients, dlts = (own.patients + trials.patients, own.dlts + trials.dlts)
        is_toxic = is_over & self.is_toxic(patients.sum(axis=1), dlts.sum(axis=1))
        is_toxic |= self.crossing(arms, trials) > 0
        is_toxic |= any_of(arms.doses & closed) & (trials.pending == 0)
        is_futile = is_over & ~any_of(states.has_passed)
        arms.drop_for_toxicity(is_toxic)
        arms.live &= ~is_futile[:, None]
        return np.select(
            [is_toxic, is_futile, is_over],
            [Stop.TOO_TOXIC, Stop.FUTILE, Stop.RULE_COMPLETE],
            Stop.NOT_YET,
        )

    @property
    def _judge(self) -> Expansion:
        """The cohort by whose standard the final dose is judged."""
        return next(iter(self.tests.values()), self.parts[0])

    def correct_doses(
        self, toxicity: Floats, efficacy: Floats | None, within: float | None
    ) -> CorrectDoses:
        return self._judge.correct_doses(toxicity, efficacy, within)

    def sought(
        self,
        escalation: CorrectDoses,
        toxicity: Floats,
        efficacy: Floats | None,
        within: float | None,
    ) -> CorrectDoses:
        return self._judge.sought(escalation, toxicity, efficacy, within)

    def best_in_words(self) -> str:
        best = " A dose's response rate is taken as that of its best cohort." * bool(self.tests)
        return self._judge.best_in_words() + best

    @property
    def any_false_go(self) -> float:
        """The chance of a go in some tested cohort, if the drug is inactive in all of them."""
        errors = (each.futility.figures()["type_one_error"] for each in self.tests.values())
        return 1 - float(np.prod([1 - each for each in errors]))

    def derived(self) -> dict[str, Any]:
        cohorts = []
        for at, (name, share) in enumerate(zip(self.cohort_names, self.shares, strict=True)):
            looks, floors = zip(*self.looks_of(at), strict=True)
            own = {"name": name, "share": share, "patients": looks[-1], "looks": list(looks)}
            if test := self.tests.get(at):
                own |= {"futility": [None if each < 0 else each for each in floors]}
                own |= test.futility.figures()
            cohorts.append(own)
        tested = {"any_false_go": self.any_false_go} if self.tests else {}
        return super().derived() | {"cohorts": cohorts} | tested

    def cautions(self) -> list[Problem]:
        own = [
            Problem(("cohorts", at, *each.path), f"{name}: {each.message}")
            for at, name in enumerate(self.cohort_names)
            for each in self.parts[at].cautions()
            if each.path[0] in ("patients", "boundaries")
        ]
        return super().cautions() + own

    @property
    def boundaries_caption(self) -> str:
        return "Boundaries for toxicity, on the patients of all cohorts together."

    def in_words(self) -> list[str]:
        names = [f"“{each}”" for each in self.cohort_names]
        sizes = listed(
            f"{each.size} in {name}" for name, each in zip(names, self.parts, strict=True)
        )
        tests = (test.test_in_words(f"The cohort {names[at]}") for at, test in self.tests.items())
        return [
            self.top_in_words(),
            sentences(
                f"Up to {counted(self.size, 'more patient')} are treated at that dose, in "
                f"{counted(len(names), 'cohort')} that enrol side by side: {sizes}.",
                self.tests
                and "Response is judged in each cohort by itself, and only that cohort pauses for "
                "its look.",
                "Toxicity is judged on all of them together, and its stop ends them all.",
            ),
            self._monitoring_in_words(),
            *map(" ".join, tests),
            sentences(
                "A cohort that passes its last look is a go, unless the stage stops for toxicity. "
                "The dose is then the recommended phase II dose.",
                len(self.tests) > 1
                and "If the drug is inactive in every tested cohort, the chance that at least one "
                f"still ends in a go is {percent(self.any_false_go, 1)}.",
            ),
        ]
