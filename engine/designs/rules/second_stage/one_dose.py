"""A second stage at one dose: an expansion cohort, Simon's two stages, or BOP2."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from engine.common.arrays import SLACK, Flags, Floats, Ints
from engine.common.problems import Problem, refusal
from engine.common.tables import Cell, Table
from engine.common.wording import counted, listed, number, percent, sentences, short_of_certain
from engine.designs.core import literature
from engine.designs.core.correct_doses import CorrectDoses
from engine.designs.core.elimination import FEWEST_TO_CLOSE
from engine.designs.core.plan import Plan
from engine.designs.core.trials import Trials
from engine.designs.rules.second_stage import monitoring
from engine.designs.rules.second_stage.futility import Futility, bop2, simon
from engine.designs.rules.second_stage.stage import Arms, Counts, StageRule
from engine.study.second_stage import SecondStage

TRUE_RATES = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6)
"""The true DLT rates at which the chance of a stop for toxicity is stated."""
_LOW_POWER = 0.7


def _looks(settings: SecondStage, first: int) -> tuple[int, ...]:
    earlier = range(first, settings.size, 5) if settings.looks is None else settings.looks
    return tuple(dict.fromkeys((*earlier, settings.size)))


def _in_runs(rows: Sequence[tuple[str, ...]]) -> Iterator[tuple[str, ...]]:
    """Looks in a row that have the same boundaries make one line."""
    for boundaries, run in groupby(rows, lambda each: each[1:]):
        first, *rest = (each[0] for each in run)
        yield (f"{first} to {rest[-1]}" if rest else first, *boundaries)


class Expansion(StageRule):
    name = "Expansion cohort"

    def __init__(self, settings: SecondStage, plan: Plan) -> None:
        super().__init__(settings, plan)
        self.size = settings.size
        self.looks = _looks(settings, self.size if self._is_pocock else 5)

    @property
    def _is_pocock(self) -> bool:
        return self.settings.toxicity_rule == "pocock"

    @property
    def toxicity_looks(self) -> tuple[int, ...]:
        stated = "each" if self._is_pocock else self.settings.toxicity_looks or ()
        counts = range(1, self.size + 1) if stated == "each" else stated
        return tuple(each for each in counts if each <= self.size)

    @property
    def all_looks(self) -> list[int]:
        return sorted({*self.looks, *self.toxicity_looks})

    def _overdose(self, patients: Any, dlts: Any) -> Floats:
        return monitoring.chance_too_toxic(self.settings.prior, self.limit, patients, dlts)

    def _fewest(self, most: int) -> Ints:
        """The fewest DLTs that stop the stage, for each number of patients up to `most`."""
        settings = self.settings
        if self._is_pocock:
            found = monitoring.by_pocock(self.limit, settings.toxicity_alpha, self.size)
            return np.pad(found, (0, max(most - self.size, 0)), "edge")
        length = 64 << (most // 64).bit_length()
        return monitoring.by_posterior(settings.prior, self.limit, settings.eliminate_above, length)

    def is_toxic(self, patients: Any, dlts: Any) -> Flags:
        return dlts >= self._fewest(int(np.max(patients, initial=0))).take(patients)

    def crossing(self, arms: Arms, trials: Trials) -> Ints:
        return self.first_crossed(self.toxicity_looks, arms, trials.history.dlt, trials.enrolled)

    def first_crossed(self, looks: Sequence[int], arms: Arms, dlt: Flags, enrolled: Ints) -> Ints:
        """`dlt` has each trial's patients in order. One who is pending can only add to the DLTs."""
        if not looks:
            return np.zeros(len(dlt), np.intp)
        counts, earlier = np.array(looks), arms.earlier.among(arms.doses)
        seen = dlt.cumsum(axis=1).take(counts - 1, axis=1, mode="clip")
        patients, dlts = (each.sum(axis=1)[:, None] for each in (earlier.patients, earlier.dlts))
        is_met = self.is_toxic(counts + patients, seen + dlts) & (counts <= enrolled[:, None])
        return counts[is_met.argmax(axis=1)] * is_met.any(axis=1)

    def failures(self, arms: Arms, own: Counts) -> tuple[Flags, Flags]:
        counts = (own + arms.earlier).among(arms.doses)
        is_toxic = self.is_toxic(counts.patients.sum(axis=1), counts.dlts.sum(axis=1))
        return arms.doses & is_toxic[:, None], arms.doses & False

    def correct_doses(
        self, toxicity: Floats, efficacy: Floats | None, within: float | None
    ) -> CorrectDoses:
        return CorrectDoses.of(toxicity, self.plan.target, within)

    def sought(
        self,
        escalation: CorrectDoses,
        toxicity: Floats,
        efficacy: Floats | None,
        within: float | None,
    ) -> CorrectDoses:
        return escalation

    def dlt_stops(self, earlier_patients: int = 0, earlier_dlts: int = 0) -> list[int | None]:
        """The fewest DLTs among this stage's patients that stop the trial at each look."""
        looks = self.all_looks
        fewest = self._fewest(looks[-1] + earlier_patients)[np.add(looks, earlier_patients)]
        stops = zip(looks, np.maximum(fewest - earlier_dlts, 0).tolist(), strict=True)
        return [each if each <= look else None for look, each in stops]

    def _stop_chance(self, rate: float) -> float:
        return monitoring.stop_chance(self._fewest(self.size), self.all_looks, rate)

    @cached_property
    def _stop_chances(self) -> list[float]:
        return list(map(self._stop_chance, TRUE_RATES))

    def derived(self) -> dict[str, Any]:
        return {
            "patients": self.size,
            "looks": self.all_looks,
            "dlt_stop": self.dlt_stops(),
            "stop_chance": self._stop_chances,
        }

    def _columns(self, earlier: tuple[int, int]) -> dict[str, list[str]]:
        stops = ["–" if each is None else f"{each} or more" for each in self.dlt_stops(*earlier)]
        return {"After this many patients": list(map(str, self.all_looks)), "Stop with DLTs": stops}

    def boundaries(self, arms: Arms | None = None) -> Table:
        earlier = 0, 0
        if arms is not None:
            earlier = int(arms.earlier.patients.sum()), int(arms.earlier.dlts.sum())
        columns = self._columns(earlier)
        rows = list(zip(*columns.values(), strict=True))
        if len(self.toxicity_looks) == self.size:
            rows = list(_in_runs(rows))
        return Table(list(map(Cell, columns)), [list(map(Cell, row)) for row in rows])

    def _rule_in_words(self) -> str:
        settings, limit = self.settings, percent(self.limit)
        if self._is_pocock:
            return (
                "The trial stops for toxicity at Pocock's boundary, which is in the table. At a "
                f"true DLT rate of {limit}, the chance of ever meeting it is "
                f"{percent(self._stop_chance(self.limit), 1)}, within the limit of "
                f"{percent(settings.toxicity_alpha)}."
            )
        return (
            f"At a look, with {FEWEST_TO_CLOSE} or more patients, the trial stops for toxicity if "
            f"the chance that the DLT rate exceeds {limit} is over "
            f"{percent(settings.eliminate_above or 1)}, under a "
            f"Beta({number(settings.prior[0])}, {number(settings.prior[1])}) prior."
        )

    def _monitoring_in_words(self) -> str:
        settings, further = self.settings, self.toxicity_looks
        if settings.eliminate_above is None and not self._is_pocock:
            return "The looks do not monitor toxicity."
        chances = listed(
            f"{percent(chance, 1)} at {percent(rate)}"
            for rate, chance in zip(TRUE_RATES, self._stop_chances, strict=True)
        )
        when = (
            "every patient" if len(further) == self.size else f"{listed(further or [0])} patients"
        )
        return sentences(
            further
            and f"There is a look at toxicity alone after {when}. Enrolment does not pause for "
            "it, and it acts on the day that enough DLTs are known.",
            self._rule_in_words(),
            settings.use_stage_one
            and "Escalation's patients at this dose count too, which moves the boundary.",
            "On this stage's patients alone, and with no other stop, the chance of meeting that "
            f"boundary depends on the true DLT rate as follows: {chances}.",
        )

    def in_words(self) -> list[str]:
        return [
            self.top_in_words(),
            f"Up to {counted(self.size, 'more patient')} are treated at that dose. There is a "
            f"look after {listed(self.looks)} of them. At each look, enrolment pauses until their "
            "outcomes are known.",
            self._monitoring_in_words(),
            "Passing the last look is a go, and that dose is the recommended phase II dose.",
        ]

    def best_in_words(self) -> str:
        return "An expansion cohort should end in a go at the dose that escalation seeks."

    def why_dropped(self, arms: Arms, own: Counts, dose: int, *, is_toxic: bool) -> str:
        counts = own + arms.earlier
        return self.why_too_toxic(int(counts.patients[0, dose]), int(counts.dlts[0, dose]), dose)

    def why_too_toxic(self, patients: int, dlts: int, dose: int) -> str:
        label = self.plan.grid.in_a_sentence(dose)
        if self._is_pocock:
            return f"With {counted(dlts, 'DLT')} in {patients}, {label} has met Pocock's boundary."
        return (
            f"With {counted(dlts, 'DLT')} in {patients}, the chance that the DLT rate of {label} "
            f"is above {percent(self.limit)} is "
            f"{short_of_certain(float(self._overdose(patients, dlts)))}."
        )


class ResponseTest(Expansion):
    """An expansion cohort that also stops for too few responses."""

    def __init__(self, settings: SecondStage, plan: Plan) -> None:
        super().__init__(settings, plan)
        assert settings.null_efficacy
        assert settings.good_efficacy
        rates = settings.null_efficacy, settings.good_efficacy
        if own := settings.boundaries:
            floors = tuple(-1 if each is None else each for each in own.futility)
            self.futility = Futility(own.looks, floors, rates)
        else:
            self.futility = self._searched(*rates)
        self.looks, self.size = self.futility.looks, self.futility.looks[-1]
        self._figures = self.futility.figures()

    def _searched(self, null: float, good: float) -> Futility:
        raise NotImplementedError

    def _method_in_words(self) -> str:
        raise NotImplementedError

    def failures(self, arms: Arms, own: Counts) -> tuple[Flags, Flags]:
        floor = np.array(self.futility.floors).take(arms.looks_taken, mode="clip")
        return super().failures(arms, own)[0], arms.doses & (own.responses <= floor[:, None])

    def correct_doses(
        self, toxicity: Floats, efficacy: Floats | None, within: float | None
    ) -> CorrectDoses:
        assert efficacy is not None
        utility = self.settings.utilities.mean_score(toxicity, efficacy)
        above_null = self.futility.rates[0] + 2 * SLACK
        return CorrectDoses.of_utility(utility, toxicity, self.limit, efficacy, above_null)

    def sought(
        self,
        escalation: CorrectDoses,
        toxicity: Floats,
        efficacy: Floats | None,
        within: float | None,
    ) -> CorrectDoses:
        assert efficacy is not None
        works = escalation.correct & (efficacy > self.futility.rates[0] + SLACK)
        return CorrectDoses(works, escalation.too_high, not works.any())

    @property
    def _floor_at_each_look(self) -> list[int]:
        floors = dict(zip(self.looks, self.futility.floors, strict=True))
        return [floors.get(each, -1) for each in self.all_looks]

    def derived(self) -> dict[str, Any]:
        floors = [None if each < 0 else each for each in self._floor_at_each_look]
        return super().derived() | {"futility": floors} | self._figures

    def _columns(self, earlier: tuple[int, int]) -> dict[str, list[str]]:
        floors = [
            "–" if each < 0 else f"{each} or fewer" if each else "0"
            for each in self._floor_at_each_look
        ]
        return super()._columns(earlier) | {"Stop with responses": floors}

    def cautions(self) -> list[Problem]:
        power = self._figures["power"]
        message = (
            f"A drug with the response rate that you hope for gets a go in only "
            f"{percent(power, 0)} of trials. Enrol more patients."
        )
        own, error = self.settings.boundaries, self._figures["type_one_error"]
        is_weak = bool(own or self.settings.kind == "bop2") and power < _LOW_POWER
        loose = (
            f"These boundaries give a drug that is not worth having a go in {percent(error, 1)} "
            f"of trials, which is above the {percent(self.settings.alpha)} that you can accept."
        )
        return [
            *super().cautions(),
            *[Problem(("boundaries" if own else "patients",), message)] * is_weak,
            *[Problem(("boundaries",), loose)] * (error > self.settings.alpha + SLACK),
        ]

    def in_words(self) -> list[str]:
        *opening, ending = super().in_words()
        return [*opening, *self.test_in_words("The trial"), ending]

    def test_in_words(self, subject: str) -> list[str]:
        figures, (null, good) = self._figures, map(percent, self.futility.rates)
        stops = [
            f"{floor} or fewer of the first {look}" if floor else f"none of the first {look}"
            for look, floor in zip(self.looks, self.futility.floors, strict=True)
            if floor >= 0
        ]
        is_own = self.settings.boundaries is not None
        source = "These boundaries are the protocol's own." if is_own else self._method_in_words()
        return [
            f"{subject} stops for futility if {listed(stops, 'or')} respond. {source}",
            f"The type I error, which is the chance of a go at a true response rate of {null}, is "
            f"{percent(figures['type_one_error'], 1)}. The power at {good} is "
            f"{percent(figures['power'], 1)}. At {null}, the chance of stopping before the last "
            f"look is {percent(figures['early_stop'], 1)}, and the mean size is "
            f"{figures['expected_patients']:.1f}. These figures are exact for the futility rule "
            "alone. A stop for toxicity can only lower the chance of a go.",
        ]

    def best_in_words(self) -> str:
        null = percent(self.futility.rates[0])
        return (
            "A test of response should end in a go at the dose that escalation seeks, if the "
            f"response rate there is above {null}. It does not seek the best dose, which is given "
            "beside it. That has the highest mean score among those with a DLT rate of at most "
            f"{percent(self.limit)} and a response rate above {null}. "
            f"{self.settings.utilities.in_words()}"
        )

    def why_dropped(self, arms: Arms, own: Counts, dose: int, *, is_toxic: bool) -> str:
        if is_toxic:
            return super().why_dropped(arms, own, dose, is_toxic=True)
        return (
            f"{own.responses[0, dose]} of {counted(own.patients[0, dose], 'patient')} at "
            f"{self.plan.grid.in_a_sentence(dose)} responded, and "
            f"{self.futility.floors[arms.looks_taken[0]] + 1} or more were needed."
        )


class Simon(ResponseTest):
    name = "Simon's two-stage test"
    references = (literature.SIMON,)

    def _searched(self, null: float, good: float) -> Futility:
        settings = self.settings
        is_minimax = settings.criterion == "minimax"
        found = simon(
            null, good, settings.alpha, settings.power, settings.size, is_minimax=is_minimax
        )
        if found is None:
            raise refusal(
                f"No design of up to {counted(settings.size, 'patient')} has these error rates. "
                "Allow more patients, accept larger errors, or set the two response rates further "
                "apart.",
                "patients",
            )
        return found

    def _method_in_words(self) -> str:
        settings = self.settings
        return (
            f"This is Simon's {settings.criterion} design for a type I error of at most "
            f"{percent(settings.alpha)} and a power of at least {percent(settings.power)}."
        )


class Bop2(ResponseTest):
    name = "BOP2 test"
    references = (literature.BOP2,)

    def _searched(self, null: float, good: float) -> Futility:
        found = bop2(null, good, self.settings.alpha, _looks(self.settings, 10))
        if found is None:
            raise refusal(
                f"With {counted(self.size, 'patient')}, no boundary keeps the chance of a false go "
                "that low. Enrol more patients, or accept a larger chance.",
                "patients",
            )
        return found

    def _method_in_words(self) -> str:
        null, (scale, exponent) = self.futility.rates[0], self.futility.tuning.values()
        return (
            "This is the BOP2 design. After n patients it stops if the chance that the response "
            f"rate exceeds {percent(null)} is below {number(scale)} × (n/{self.size})^"
            f"{number(exponent)}, under a Beta({number(null)}, {number(1 - null)}) prior. Those "
            "two constants give the most power for a type I error of at most "
            f"{percent(self.settings.alpha)}."
        )
