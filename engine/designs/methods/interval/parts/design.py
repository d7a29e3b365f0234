"""What the interval designs share. Each turns one dose's record into up, stay or down."""

from abc import abstractmethod
from collections.abc import Callable
from itertools import product
from typing import Annotated, Any, ClassVar, Protocol, TypeVar

import numpy as np

from engine.common.arrays import NO_DOSE, SLACK, Flags, Floats, Ints
from engine.common.formulas import Formula
from engine.common.problems import Problem, never_stops, refusal
from engine.common.wording import counted, percent
from engine.designs.core.abilities import AllowsBackfill, EndsSinglePatients
from engine.designs.core.decisions import Conclusions, Decisions, Stop, first_stop
from engine.designs.core.details import Detail
from engine.designs.core.draws import with_all_above
from engine.designs.core.elimination import FEWEST_TO_CLOSE, Elimination, chance_above
from engine.designs.core.method import Method
from engine.designs.core.needs import Needs
from engine.designs.core.plan import Plan
from engine.designs.core.text import MethodText
from engine.designs.core.trials import Trials, highest
from engine.designs.methods.parts.conflict import DOWN, STAY, UP, Conflict, conflict_in
from engine.designs.rules.stop_at_patients import settling_setting
from engine.designs.rules.titration import titration_setting
from engine.posterior.distinct import distinct_rows
from engine.posterior.isotonic import isotonic_rows
from engine.study.declared import Kind, Setting
from engine.study.settings import DesignSettings
from engine.study.values import Flag, PatientCount, Rate, Share


class IntervalSettings(DesignSettings):
    format_1_keys: ClassVar[tuple[str, ...]] = ("titration", "stop_at_patients")

    interval: Annotated[
        tuple[Rate, Rate] | None,
        Setting(
            Kind.RATE_RANGE,
            "Acceptable range of DLT rates",
            "A true rate below this range is too low and one above it is too high. The range "
            "must have the target inside it. Leave it empty for the usual one.",
        ),
    ] = None
    eliminate_above: Annotated[
        Rate | None,
        Setting(
            Kind.RATE,
            "Close a dose when this sure it is too toxic",
            "A dose with three or more patients is closed, with all above it, when the chance "
            "that its DLT rate exceeds the target passes this value.",
            when_on=0.95,
        ),
    ] = 0.95
    stop_at_patients: Annotated[PatientCount | None, settling_setting(12, advanced=False)] = None
    titration: Annotated[Flag, titration_setting(advanced=False)] = False
    extra_safe: Annotated[
        Flag,
        Setting(
            Kind.FLAG,
            "Stop sooner if the lowest dose is toxic",
            "Uses a stricter cut-off at the lowest dose. It stops more trials in which all doses "
            "are too toxic, and also more in which the lowest dose is right.",
            advanced=True,
        ),
    ] = False
    extra_safe_offset: Annotated[
        Share,
        Setting(
            Kind.RATE,
            "Lower the cut-off there by",
            "Percentage points taken off the closing cut-off at the lowest dose.",
            advanced=True,
            applies=lambda values: values["extra_safe"],
        ),
    ] = 0.05
    bound_mtd: Annotated[
        Flag,
        Setting(
            Kind.FLAG,
            "Never select a dose estimated as too toxic",
            "At the end, leaves out any dose whose estimated DLT rate is above the design's "
            "upper boundary.",
            advanced=True,
        ),
    ] = False


class Closing(Protocol):
    def closes(self, patients: Ints, dlts: Ints) -> Flags: ...


IntervalSettingsT = TypeVar("IntervalSettingsT", bound=IntervalSettings)


class IntervalMethod(Method[IntervalSettingsT], AllowsBackfill, EndsSinglePatients):
    needs = Needs(only_counts=True)

    def __init__(self, settings: IntervalSettingsT, plan: Plan) -> None:
        super().__init__(settings, plan)
        self.interval = self._checked_interval()
        self._elimination: Closing = Elimination(plan.target, settings.eliminate_above)
        self.lowest_cutoff = settings.eliminate_above
        if settings.extra_safe and self.lowest_cutoff is not None:
            self.lowest_cutoff -= settings.extra_safe_offset
            if self.lowest_cutoff <= 0:
                raise refusal("Make this smaller than the closing cut-off.", "extra_safe_offset")
        self._lowest_elimination = Elimination(plan.target, self.lowest_cutoff)

    @abstractmethod
    def move(self, patients: Ints, dlts: Ints) -> Ints:
        """`UP`, `STAY` or `DOWN` for each record of at least one patient."""

    def default_interval(self) -> tuple[float, float]:
        target = self.plan.target
        room = min(target, 1 - target)
        half = 0.05 if room > 0.05 + SLACK else room / 2
        return target - half, target + half

    @property
    def selection_bound(self) -> float:
        return self.interval[1]

    def _checked_interval(self) -> tuple[float, float]:
        low, high = self.settings.interval or (round(end, 12) for end in self.default_interval())
        if not 0 < low < self.plan.target < high < 1:
            raise refusal(
                f"The range {percent(low)} to {percent(high)} does not suit a target of "
                f"{percent(self.plan.target)}. Enter one rate below the target and one above it, "
                "both between 0% and 100%.",
                "interval",
            )
        return low, high

    def too_toxic(self, patients: Ints, dlts: Ints) -> Flags:
        """The doses that their own patients close."""
        toxic = self._elimination.closes(patients, dlts)
        if self.settings.extra_safe:
            toxic[:, 0] |= self._lowest_elimination.closes(patients[:, 0], dlts[:, 0])
        return toxic

    def closed(self, patients: Ints, dlts: Ints) -> Flags:
        return with_all_above(self.too_toxic(patients, dlts))

    def _move_or_stay(self, patients: Ints, dlts: Ints) -> Ints:
        return self.move(np.maximum(patients, 1), dlts) * (patients > 0)

    def move_in(self, trials: Trials) -> Ints:
        return self._move_or_stay(*trials.counts_at(trials.current))

    def own_moves(self, trials: Trials) -> Ints:
        """The move that each dose alone calls for, as [trial, dose]."""
        return self._move_or_stay(trials.patients, trials.dlts)

    def pooled_move(self, trials: Trials, among: Flags) -> Ints:
        patients, dlts = ((each * among).sum(axis=1) for each in (trials.patients, trials.dlts))
        return self._move_or_stay(patients, dlts)

    def conflict(self, trials: Trials) -> Conflict | None:
        """The rule for backfill is stated for one drug only."""
        if len(self.plan.grid.shape) == 2:
            return None
        return conflict_in(trials, self.own_moves, self.pooled_move, self.settings.safety_net)

    def retreats(self, trials: Trials, wanted: Ints) -> Flags:
        if conflict := self.conflict(trials):
            return conflict.exists & (conflict.next_dose < trials.current)
        return np.zeros(len(trials), bool)

    def clears_for_backfill(self, trials: Trials) -> Flags:
        patients, dlts = trials.patients, trials.dlts
        shut = self.own_moves(trials) == DOWN
        with_next = (each[:, :-1] + each[:, 1:] for each in (patients, dlts))
        shut[:, :-1] &= self._move_or_stay(*with_next) == DOWN
        return ~with_all_above(shut | self.too_toxic(patients, dlts))

    def propose(self, trials: Trials) -> Decisions:
        closed = self.closed(trials.patients, trials.dlts)
        top_open, wanted = highest(~closed), trials.current + self.move_in(trials)
        if conflict := self.conflict(trials):
            wanted = np.where(conflict.exists, conflict.next_dose, wanted)
        if self.plan.steps.has_skipped:
            above = self.plan.steps.above(trials, trials.current)
            wanted = np.where(wanted > trials.current, above, wanted)
        return Decisions(
            np.minimum(np.maximum(wanted, 0), top_open),
            np.full(len(trials), self.plan.cohort_size),
            first_stop((top_open == NO_DOSE, Stop.TOO_TOXIC)),
            closed,
        )

    def select(self, trials: Trials) -> Conclusions:
        example, place = distinct_rows(trials.patients, trials.dlts)
        patients, dlts = trials.patients[example], trials.dlts[example]
        closed = self.closed(patients, dlts)
        return self.conclusions_from(*self.counts_for_selection(patients, dlts), closed).take(place)

    def conclusions_from(self, patients: Any, dlts: Any, closed: Flags) -> Conclusions:
        selected = self.select_along(patients, dlts, closed, self.order.removed)
        return Conclusions(selected, _pooled_rates(patients, dlts, patients > 0))

    def counts_for_selection(self, patients: Ints, dlts: Ints) -> tuple[Any, Any]:
        return patients, dlts

    def select_along(self, patients: Ints, dlts: Ints, closed: Flags, removed: Any = False) -> Ints:
        """Isotonic selection among doses that rise in toxicity."""
        eligible = (patients > 0) & ~closed
        rates = _pooled_rates(patients, dlts, eligible)
        # Equal rates below the target give way to the highest dose, and those above to the lowest.
        gap = abs(rates + eligible.cumsum(axis=1) * 1e-10 - self.plan.target)
        eligible &= ~np.asarray(removed)
        if self.settings.bound_mtd:
            eligible &= rates <= self.selection_bound + SLACK
        nearest = np.where(eligible, gap, np.inf).argmin(axis=1)
        return np.where(eligible.any(axis=1), nearest, NO_DOSE)

    def tables_of(self, moves: Callable[[Ints, Ints], Ints]) -> dict[str, Any]:
        sizes = np.arange(1, self.plan.max_patients + 1)
        patients, dlts = np.broadcast_arrays(sizes[:, None], np.arange(len(sizes) + 1))
        possible = dlts <= patients

        def edge(chosen: Flags, largest: bool = False) -> list[int | None]:
            rows = (np.flatnonzero(row) for row in chosen & possible)
            return [int(row[-1 if largest else 0]) if len(row) else None for row in rows]

        move, closes = moves(patients, dlts), self._elimination.closes(patients, dlts)
        table = {
            "patients": sizes.tolist(),
            "escalate": edge((move == UP) & ~closes, largest=True),
            "deescalate": edge((move == DOWN) | closes),
            "eliminate": edge(closes),
        }
        derived: dict[str, Any] = {"decision_table": table}
        if self.settings.extra_safe:
            derived["stop_table"] = edge(self._lowest_elimination.closes(patients, dlts))
        return derived


class IntervalText(MethodText[IntervalSettingsT]):
    method: IntervalMethod[IntervalSettingsT]
    spreads_to = "all above it"
    """What is closed along with a toxic dose."""
    backfill_test = (
        "A dose is also shut to backfill, with all above it, if its own patients call for "
        "going down and still do so when pooled with those of the next dose up."
    )

    @abstractmethod
    def move_in_words(self) -> str: ...

    def conflict_in_words(self, trial: Trials) -> str:
        if (conflict := self.method.conflict(trial)) is None or not conflict.exists[0]:
            return ""
        level, current = conflict.level[0], trial.current[0]
        patients, dlts = (
            each[0, level : current + 1].sum() for each in (trial.patients, trial.dlts)
        )
        pooled, made = (
            ("staying", "a higher dose", "a lower dose")[np.sign(each[0] - current)]
            for each in (conflict.pooled_dose, conflict.next_dose)
        )
        words = (
            f"With its backfill, {self.outcomes_at(trial, level)}. So the doses from there to "
            f"{self.label(current)} are judged together: {counted(dlts, 'DLT')} in {patients}, "
            f"which calls for {pooled}."
        )
        if made == pooled:
            return words
        return (
            f"{words} But {self.outcomes_at(trial, current)}, which calls for {made}, and the "
            "safety net takes the lower move."
        )

    def record_in_words(self, trial: Trials) -> str:
        return self.outcomes_at(trial, trial.current[0])

    def derived(self) -> dict[str, Any]:
        return {"interval": list(self.method.interval), **self.method.tables_of(self.method.move)}

    def tuning(self) -> dict[str, list[Any]]:
        lows, highs = (0.5, 0.6, 0.7, 0.8, 0.9), (1.1, 1.2, 1.3, 1.4, 1.5)
        return {
            "interval": [
                [round(end * self.plan.target, 4) for end in ends] for ends in product(lows, highs)
            ]
        }

    def cautions(self) -> list[Problem]:
        return [] if self.settings.eliminate_above else [never_stops("eliminate_above", 0.95)]

    def reason(self, trial: Trials, decision: Decisions) -> str:
        closed, current = decision.closed[0], trial.current[0]
        if current == NO_DOSE or closed[current]:
            toxic = self.method.too_toxic(trial.patients, trial.dlts)[0]
            dose = (
                toxic & self.plan.grid.lattice.at_or_below[trial.current_or(self.method.start)[0]]
            ).argmax()
            return (
                f"{self.outcomes_at(trial, dose)}. {self.why_closed(trial, int(dose))} it is "
                f"closed, with {self.spreads_to}."
            )
        seen = self.record_in_words(trial)
        if conflict := self.conflict_in_words(trial):
            return conflict
        return seen + self.call_in_words(trial, decision)

    def why_closed(self, trial: Trials, dose: int) -> str:
        """The words that lead up to "it is closed"."""
        chance = chance_above(self.plan.target, trial.patients[0, dose], trial.dlts[0, dose])
        return f"The chance that its DLT rate is above the target is {percent(chance, 1)}, so"

    def call_in_words(self, trial: Trials, decision: Decisions) -> str:
        """The move that the current dose calls for, as the end of a sentence on its record."""
        move = self.method.move_in(trial)[0]
        if move == STAY:
            return ", which calls for staying at this dose."
        call = f", which calls for a {'higher' if move == UP else 'lower'} dose"
        if decision.next_dose[0] != trial.current[0]:
            return f"{call}."
        return f"{call}, but {'none is open' if move == UP else 'this is the lowest'}."

    def closing_in_words(self, measure: str = "DLT rate") -> list[str]:
        settings = self.settings
        if settings.eliminate_above is None or self.method.lowest_cutoff is None:
            return []
        stricter = f" For the lowest dose the cut-off is {percent(self.method.lowest_cutoff)}."
        return [
            f"A dose with {FEWEST_TO_CLOSE} or more patients is closed, with {self.spreads_to}, "
            f"if the chance that its {measure} exceeds the target is over "
            f"{percent(settings.eliminate_above)}, under a uniform prior."
            f"{stricter if settings.extra_safe else ''} A closed dose is not given. If the "
            "lowest dose is closed, the trial stops and selects no dose."
        ]

    def rules_in_words(self) -> list[str]:
        return [
            self.opening_in_words(),
            self.move_in_words(),
            *self.closing_in_words(),
            self.selection_in_words(),
        ]

    @property
    def names_uniform_prior(self) -> bool:
        return self.settings.eliminate_above is not None

    def conflict_rule_in_words(self) -> list[str]:
        net = " The safety net then takes the lower of that move and the current dose's own."
        return [
            "A backfilled dose conflicts with the current dose if its own patients call for going "
            "down, or for staying while the current dose calls for going up. Then the patients "
            "from the highest such dose to the current one are pooled, and the move is the one "
            "that the pool calls for. If that is down, the next cohort gets the highest lower dose "
            "up to which the pool does not call for going down. If there is none, it gets the "
            "dose below the one in conflict, or else the lowest dose."
            + (net if self.settings.safety_net else "")
        ]

    def details(self) -> list[Detail]:
        return [*self.move_details(), *self.selection_details()]

    def move_details(self) -> list[Detail]:
        return []

    def selection_details(self) -> list[Detail]:
        return [
            "For the selection, each open dose that has patients gets a rate r and a weight w:",
            Formula("r = {y + 0.05}/{n + 0.1}"),
            Formula("w = {(n + 0.1)^2 (n + 1.1)}/{(y + 0.05)(n − y + 0.05)}"),
            "Wherever r falls as the dose rises, neighbouring doses are pooled and given their "
            "weighted mean, until it no longer falls anywhere. Of doses that share the value "
            "nearest φ, the highest is selected if that value is below φ, and otherwise the "
            "lowest. Of two values equally far from φ, the lower is taken.",
        ]

    def bound_in_words(self) -> str:
        bound = (
            f" A dose estimated above {percent(self.method.selection_bound, 2)} is not selected."
        )
        return bound if self.settings.bound_mtd else ""

    def selection_in_words(self) -> str:
        return (
            "At the end, the DLT rates of the open doses that were tried are smoothed so that they "
            "rise with dose (isotonic regression), and the dose nearest the target is selected."
            + self.bound_in_words()
        )


def _pooled_rates(patients: Ints, dlts: Ints, included: Flags) -> Floats:
    """Posterior means under Beta(0.05, 0.05), pooled with inverse-variance weights."""
    with_dlt, total = dlts + 0.05, patients + 0.1
    weights = total**2 * (total + 1) / (with_dlt * (total - with_dlt))
    return isotonic_rows(with_dlt / total, weights * included)
