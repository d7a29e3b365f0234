"""A second stage at one dose: an expansion cohort, Simon's two stages, or BOP2."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import betaincc

from engine.common.arrays import SLACK, Flags, Floats
from engine.common.problems import Problem, refusal
from engine.common.tables import Cell, Table
from engine.common.wording import counted, listed, number, percent, short_of_certain
from engine.designs.core import literature
from engine.designs.core.correct_doses import CorrectDoses
from engine.designs.core.elimination import FEWEST_TO_CLOSE
from engine.designs.core.plan import Plan
from engine.designs.rules.second_stage.binomial import ROUNDING, passing
from engine.designs.rules.second_stage.futility import Futility, bop2, simon
from engine.designs.rules.second_stage.stage import Arms, Counts, StageRule
from engine.study.second_stage import SecondStage

TRUE_RATES = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6)
"""The true DLT rates at which the chance of a stop for toxicity is stated."""
_LOW_POWER = 0.7


def _looks(settings: SecondStage, first: int) -> tuple[int, ...]:
    earlier = range(first, settings.size, 5) if settings.looks is None else settings.looks
    return tuple(dict.fromkeys((*earlier, settings.size)))


class Expansion(StageRule):
    name = "Expansion cohort"

    def __init__(self, settings: SecondStage, plan: Plan) -> None:
        super().__init__(settings, plan)
        self.size, self.looks = settings.size, _looks(settings, 5)

    def _overdose(self, patients: Any, dlts: Any) -> Floats:
        with_dlt, without = self.settings.prior
        return betaincc(with_dlt + dlts, without + patients - dlts, self.limit)

    def _is_toxic(self, patients: Any, dlts: Any) -> Flags:
        cutoff = self.settings.eliminate_above or np.inf
        return (patients >= FEWEST_TO_CLOSE) & (self._overdose(patients, dlts) > cutoff + ROUNDING)

    def failures(self, arms: Arms, own: Counts) -> tuple[Flags, Flags]:
        counts = (own + arms.earlier).among(arms.doses)
        is_toxic = self._is_toxic(counts.patients.sum(axis=1), counts.dlts.sum(axis=1))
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
        stops = (
            np.flatnonzero(
                self._is_toxic(look + earlier_patients, np.arange(look + 1) + earlier_dlts)
            )
            for look in self.looks
        )
        return [int(each[0]) if len(each) else None for each in stops]

    @cached_property
    def _stop_chances(self) -> list[float]:
        # To have so many DLTs or more is to have so many patients without one, or fewer.
        floors = [
            -1 if dlts is None else look - dlts
            for look, dlts in zip(self.looks, self.dlt_stops(), strict=True)
        ]
        passed = (passing(self.looks, np.array([floors]), 1 - rate)[0, -1] for rate in TRUE_RATES)
        return [max(float(1 - each), 0.0) for each in passed]

    def derived(self) -> dict[str, Any]:
        return {
            "patients": self.size,
            "looks": list(self.looks),
            "dlt_stop": self.dlt_stops(),
            "stop_chance": self._stop_chances,
        }

    def _columns(self, earlier: tuple[int, int]) -> dict[str, list[str]]:
        stops = ["–" if each is None else f"{each} or more" for each in self.dlt_stops(*earlier)]
        return {"After this many patients": list(map(str, self.looks)), "Stop with DLTs": stops}

    def boundaries(self, arms: Arms | None = None) -> Table:
        earlier = 0, 0
        if arms is not None:
            earlier = int(arms.earlier.patients.sum()), int(arms.earlier.dlts.sum())
        columns = self._columns(earlier)
        rows = zip(*columns.values(), strict=True)
        return Table(list(map(Cell, columns)), [list(map(Cell, row)) for row in rows])

    def _monitoring_in_words(self) -> str:
        settings = self.settings
        if settings.eliminate_above is None:
            return "The looks do not monitor toxicity."
        chances = listed(
            f"{percent(chance, 1)} at {percent(rate)}"
            for rate, chance in zip(TRUE_RATES, self._stop_chances, strict=True)
        )
        return (
            f"At a look, with {FEWEST_TO_CLOSE} or more patients, the trial stops for toxicity if "
            f"the chance that the DLT rate exceeds {percent(self.limit)} is over "
            f"{percent(settings.eliminate_above)}, under a "
            f"Beta({number(settings.prior[0])}, {number(settings.prior[1])}) prior."
            + (
                " Escalation's patients at this dose count too, which moves the boundary."
                if settings.use_stage_one
                else ""
            )
            + " On this stage's patients alone, and with no other stop, the chance of meeting "
            f"that boundary depends on the true DLT rate as follows: {chances}."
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
        patients, dlts = counts.patients[0, dose], counts.dlts[0, dose]
        return (
            f"With {counted(dlts, 'DLT')} in {patients}, the chance that the DLT rate of "
            f"{self.plan.grid.in_a_sentence(dose)} is above {percent(self.limit)} is "
            f"{short_of_certain(float(self._overdose(patients, dlts)))}."
        )


class ResponseTest(Expansion):
    """An expansion cohort that also stops for too few responses."""

    def __init__(self, settings: SecondStage, plan: Plan) -> None:
        super().__init__(settings, plan)
        assert settings.null_efficacy
        assert settings.good_efficacy
        self.futility = self._searched(settings.null_efficacy, settings.good_efficacy)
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

    def derived(self) -> dict[str, Any]:
        floors = [None if each < 0 else each for each in self.futility.floors]
        return super().derived() | {"futility": floors} | self._figures

    def _columns(self, earlier: tuple[int, int]) -> dict[str, list[str]]:
        floors = [
            "–" if each < 0 else f"{each} or fewer" if each else "0"
            for each in self.futility.floors
        ]
        return super()._columns(earlier) | {"Stop with responses": floors}

    def cautions(self) -> list[Problem]:
        power = self._figures["power"]
        message = (
            f"A drug with the response rate that you hope for gets a go in only "
            f"{percent(power, 0)} of trials. Enrol more patients."
        )
        is_weak = self.settings.kind == "bop2" and power < _LOW_POWER
        return super().cautions() + [Problem(("patients",), message)] * is_weak

    def in_words(self) -> list[str]:
        *opening, ending = super().in_words()
        figures, (null, good) = self._figures, map(percent, self.futility.rates)
        stops = listed(
            (
                f"{floor} or fewer of the first {look}" if floor else f"none of the first {look}"
                for look, floor in zip(self.looks, self.futility.floors, strict=True)
                if floor >= 0
            ),
            "or",
        )
        return [
            *opening,
            f"The trial stops for futility if {stops} respond. {self._method_in_words()}",
            f"The type I error, which is the chance of a go at a true response rate of {null}, is "
            f"{percent(figures['type_one_error'], 1)}. The power at {good} is "
            f"{percent(figures['power'], 1)}. At {null}, the chance of stopping before the last "
            f"look is {percent(figures['early_stop'], 1)}, and the mean size is "
            f"{figures['expected_patients']:.1f}. These figures are exact for the futility rule "
            "alone. A stop for toxicity can only lower the chance of a go.",
            ending,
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
