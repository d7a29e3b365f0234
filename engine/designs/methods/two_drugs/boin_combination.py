"""BOIN for two drugs.

BOIN's boundaries say whether to rise or fall. Of the neighbours that way, the next has the highest
Pr(λe < p < λd) + 0.0005 n. The selection is by isotonic regression of (y + 0.05)/(n + 0.1).

Lin and Yin, Stat Methods Med Res 2017;26:2155.
"""

import math
from dataclasses import replace
from typing import Annotated, ClassVar

import numpy as np
from scipy.special import betainc

from engine.common.arrays import NO_DOSE, SLACK, Flags, Floats, Ints
from engine.common.formulas import Formula
from engine.common.wording import percent
from engine.designs.core import literature
from engine.designs.core.about import About, Purpose
from engine.designs.core.decisions import Conclusions, Decisions, Stop, first_stop
from engine.designs.core.details import Detail
from engine.designs.core.draws import any_of, best, drawn, first_of, only
from engine.designs.core.needs import Needs
from engine.designs.core.plan import Plan
from engine.designs.core.trials import Trials, at
from engine.designs.methods.interval.boin import Boin, BoinText
from engine.designs.methods.interval.parts.design import IntervalSettings
from engine.designs.methods.parts.conflict import DOWN, UP
from engine.designs.rules.stop_at_patients import EnoughPatients
from engine.designs.rules.titration import (
    CLIMBING,
    FILLING,
    SINGLE_PATIENTS,
    LesserEvents,
    refuse_without_singles,
    singles_step,
)
from engine.posterior.distinct import at_each_dose, distinct_rows
from engine.posterior.staircases import isotonic_grids
from engine.study.declared import Kind, Setting
from engine.study.lattice import reached
from engine.study.values import Flag


class BoinCombinationSettings(IntervalSettings):
    avoid_toxic_neighbours: Annotated[
        Flag,
        Setting(
            Kind.FLAG,
            "Never rise past a combination that looks toxic",
            "Skips a step up when a lower combination in its row or column has a DLT rate that "
            "calls for going down.",
            advanced=True,
        ),
    ] = False


AS_MUCH_OF_BOTH = "every combination that has as much or more of both drugs"
SMOOTHING: list[Detail] = [
    "For the selection, every combination in use gets the weight n + 0.1 and this value, whether "
    "or not it was tried:",
    Formula("{y + 0.05}/{n + 0.1}"),
    "Isotonic regression in two dimensions gives the table that never falls along either drug, and "
    "is nearest these values by weighted least squares. To settle ties, 0.00001 times the sum of "
    "the two level numbers is added to each.",
]


def smoothed_rates(
    plan: Plan, patients: Ints, dlts: Ints, set_aside: Flags | bool = False
) -> Floats:
    """The isotonic fit over the whole grid, as [trial, dose].

    Each combination counts a tenth of a patient more. That is a prior, so in an amended trial it
    stays with the first combinations, and a new one has it only once it has been tried.
    """
    weights = patients + 0.1
    values = np.where(set_aside, 1.1, (dlts + 0.05) / weights)
    if plan.first_prior is None:
        return _isotonic(values, weights * plan.grid.available, plan.grid.shape)
    shape, first, today = plan.first_prior.both_grids()
    whole = np.zeros((2, len(patients), math.prod(shape)))
    whole[0], whole[1][:, first] = 0.5, 0.1 * plan.first_grid.available
    unused = np.maximum(whole[1][:, today], 1e-6 * plan.grid.available)
    whole[0][:, today], whole[1][:, today] = values, np.where(patients > 0, weights, unused)
    return _isotonic(whole[0], whole[1], shape)[:, today]


def _isotonic(values: Floats, weights: Floats, shape: tuple[int, ...]) -> Floats:
    grids = (np.ascontiguousarray(each.T).reshape(*shape, -1) for each in (values, weights))
    return isotonic_grids(*grids).reshape(-1, len(values)).T


class GridBoin(Boin):
    """What holds for any BOIN on a grid: how doses close, and which is nearest the target."""

    needs = Needs(uniforms=True, barred=True)

    def closed(self, patients: Ints, dlts: Ints) -> Flags:
        return reached(self.too_toxic(patients, dlts), self.order.at_or_above)

    def nearness(self, rates: Floats) -> Floats:
        """Nearness to the target. Of equal rates, the highest dose wins only below it."""
        return -abs(rates + 1e-5 * (self.order.row + self.order.column + 2) - self.plan.target)


class BoinCombination(GridBoin):
    settings: BoinCombinationSettings
    Settings: ClassVar[type[BoinCombinationSettings]] = BoinCombinationSettings
    needs = replace(GridBoin.needs, own_keys=("titration", "grade2_patients", "stop_at_patients"))

    def __init__(self, settings: BoinCombinationSettings, plan: Plan) -> None:
        super().__init__(settings, plan)
        self.enough = EnoughPatients(settings.stop_at_patients)
        self.titrates = settings.titration and plan.cohort_size > 1
        refuse_without_singles(settings, "grade2_patients")
        self.lesser = LesserEvents(dict(settings).get("grade2_patients") if self.titrates else None)
        self.needs = replace(self.needs, traits=self.lesser.traits)
        lattice = self.lattice = plan.grid.lattice
        self._options = np.concatenate(
            [lattice.lower_neighbours, np.zeros_like(lattice.at_or_above), lattice.upper_neighbours]
        )

    def _score(self, _: Ints, patients: Ints, dlts: Ints) -> Floats:
        low, high = (betainc(dlts + 0.5, patients - dlts + 0.5, edge) for edge in self.boundaries)
        return high - low + 0.0005 * patients

    def _steps(self, trials: Trials, current: Ints, move: Ints, closed: Flags) -> Flags:
        lattice = self.lattice
        options = self._options.take((move - DOWN) * self.doses + current, axis=0) & ~closed
        if self.settings.avoid_toxic_neighbours:
            toxic = self.move(np.maximum(trials.patients, 1), trials.dlts) == DOWN
            options &= ~reached(toxic & ~lattice.at_or_below[current], lattice.at_or_above)
        cut_off = np.flatnonzero(at(closed, current) & ~any_of(options))
        options[cut_off] = lattice.highest(lattice.at_or_below[current[cut_off]] & ~closed[cut_off])
        return options

    def is_titrating(self, trials: Trials) -> Flags:
        return ~any_of(trials.in_cohorts_by_dose() >= self.plan.cohort_size)

    def propose(self, trials: Trials) -> Decisions:
        closed, current = self.closed(trials.patients, trials.dlts), trials.current_or(self.start)
        patients, barred = at(trials.patients, current), trials.is_barred()
        is_open = ~at(closed | barred, current)
        move = np.where(is_open, self.move_in(trials), DOWN)
        size = np.full(len(trials), self.plan.cohort_size)
        titrating = np.zeros(len(trials), bool)
        if self.titrates:
            titrating = self.is_titrating(trials) & is_open
            climbs = titrating & ~any_of(trials.dlts > 0) & any_of(self.lattice.above)[current]
            climbs &= ~self.lesser.end_the_climb(trials)
            move = np.where(titrating, UP * climbs, move)
            size = np.where(climbs, 1, size - at(trials.in_cohorts_by_dose(), current) * titrating)
        options = self._steps(trials, current, move, closed | barred)
        scores = at_each_dose(self._score, trials.patients, trials.dlts, are_alike=True)
        stays = ~any_of(options)
        candidates = best(scores * ~titrating[:, None], options)
        candidates |= only(np.where(stays, current, NO_DOSE), self.doses)
        settled = stays & ~titrating & self.enough.among(patients)
        stop = first_stop((closed[:, 0], Stop.TOO_TOXIC), (settled, Stop.SETTLED))
        return Decisions(drawn(candidates, trials.uniform()), size, stop, closed, candidates)

    def select(self, trials: Trials) -> Conclusions:
        example, place = distinct_rows(trials.patients, trials.dlts)
        patients, dlts, lattice = trials.patients[example], trials.dlts[example], self.lattice
        rates = smoothed_rates(self.plan, patients, dlts)
        eligible = (patients > 0) & ~self.closed(patients, dlts)
        if self.settings.bound_mtd:
            eligible &= rates <= self.selection_bound + SLACK
        selected = first_of(best(-lattice.column, best(self.nearness(rates), eligible, 1e-7)))
        return Conclusions(selected, np.where(patients > 0, rates, np.nan)).take(place)


class BoinCombinationText(BoinText):
    method: BoinCombination
    about = About(
        title="BOIN",
        full_name="Bayesian optimal interval design for two drugs",
        summary=(
            "A printed table says whether to go up or down, and one drug then moves by one level. "
            "It finds one combination."
        ),
        assumes="only that toxicity rises with each drug.",
        rank=1,
        purpose=Purpose.TABLE,
        rationale=(
            "Its decisions to go up or down can be tabulated in advance, and it assumes only that "
            "toxicity rises with each drug."
        ),
        references=(literature.BOIN_COMBINATION, literature.BOIN),
        drugs=2,
        suggested_for=("undecided", "table", "late", "response", "earlier"),
    )
    spreads_to = AS_MUCH_OF_BOTH
    settings: BoinCombinationSettings

    def reason(self, trial: Trials, decision: Decisions) -> str:
        current, dose = trial.current[0], decision.next_dose[0]
        if current != NO_DOSE and not decision.closed[0, current]:
            seen = self.record_in_words(trial)
            if decision.stop[0] == Stop.SETTLED:
                return f"{seen}. {self.method.enough.staying_reason}"
            if self.method.titrates and self.method.is_titrating(trial)[0] and dose >= current:
                return CLIMBING if dose > current else f"{seen}. {FILLING}"
        return super().reason(trial, decision)

    def rules_in_words(self) -> list[str]:
        opening, *moves, selection = super().rules_in_words()
        singles = [
            SINGLE_PATIENTS.format(self.plan.cohort_size) + self.method.lesser.in_words()
        ] * self.method.titrates
        settling = self.method.enough.when_staying().paragraphs
        return [opening, *singles, *moves, *settling, selection]

    def endings(self) -> dict[Stop, str]:
        return dict(self.method.enough.when_staying().endings)

    def opening_step(self) -> str:
        return (
            singles_step(self.plan.cohort_size, lesser=self.method.lesser.enough)
            if self.method.titrates
            else ""
        )

    def move_details(self) -> list[Detail]:
        return [
            *super().move_details(),
            "A neighbour differs by one level of one drug. With p taken as Beta(y + 0.5, n − y + "
            "0.5), the open neighbour with the highest score is chosen:",
            Formula("Pr(λ_e < p < λ_d) + 0.0005 n"),
            self.leaving_in_words(),
        ]

    def leaving_in_words(self) -> str:
        singles = " A single patient's step up is drawn by lot among the open neighbours."
        return (
            "From a closed combination with no open neighbour below it, the choice is among the "
            "highest open ones that have no more of either "
            f"drug.{singles if self.method.titrates else ''}"
        )

    def selection_details(self) -> list[Detail]:
        return [
            *SMOOTHING,
            "The tried, open combination nearest φ is selected. Of two that are equally near, that "
            "with less of the second drug is taken.",
        ]

    def selection_in_words(self) -> str:
        return (
            "At the end, the DLT rates are smoothed so that they rise with each drug, and the "
            f"tried, open combination nearest the target is selected.{self.bound_in_words()}"
        )

    def move_in_words(self) -> str:
        escalate, deescalate = (percent(rate, 2) for rate in self.method.boundaries)
        avoidance = (
            " A step up is not taken if a combination below it, in the row or column that it "
            f"enters, has a DLT rate of {deescalate} or more."
        )
        return (
            f"One drug rises by one level if the DLT rate at the current combination is {escalate} "
            f"or less, and one falls if it is {deescalate} or more. Of the open neighbours, the "
            "one most likely to have a rate between those two is taken, by lot if they tie. "
            "Otherwise the dose stays."
            + (avoidance if self.settings.avoid_toxic_neighbours else "")
        )


METHOD, TEXT = BoinCombination, BoinCombinationText
