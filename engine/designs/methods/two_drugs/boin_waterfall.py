"""The waterfall design, which finds one MTD in each row.

Each subtrial compares y/n with BOIN's boundaries along one ordered line of combinations. The next
runs in the row below the dose that the last selected, from one level further along.

Zhang and Yuan, Stat Med 2016;35:4924.
"""

from dataclasses import replace
from typing import Annotated, Any, ClassVar

import numpy as np

from engine.common.arrays import NO_DOSE, Flags, Ints
from engine.common.problems import Fix, Problem, refusal
from engine.common.wording import counted, listed
from engine.designs.core import literature
from engine.designs.core.about import About, Purpose
from engine.designs.core.decisions import Conclusions, Decisions, Estimates, Stop, first_stop
from engine.designs.core.details import Detail
from engine.designs.core.draws import best, first_of, only, with_all_above
from engine.designs.core.needs import Needs
from engine.designs.core.plan import Plan
from engine.designs.core.trials import Trials, at, highest
from engine.designs.methods.interval.boin import Boin, BoinText
from engine.designs.methods.interval.parts.design import IntervalSettings
from engine.designs.methods.parts.conflict import DOWN, UP
from engine.designs.methods.two_drugs.boin_combination import SMOOTHING, smoothed_rates
from engine.designs.rules.stop_at_patients import EnoughPatients
from engine.designs.rules.titration import Titration
from engine.posterior.distinct import distinct_rows
from engine.study.declared import Kind, Setting
from engine.study.limits import MAX_PATIENTS
from engine.study.values import PatientCount

_PATIENTS_A_DOSE = 4


class WaterfallSettings(IntervalSettings):
    format_1_keys = ("stop_at_patients",)

    bound_mtd: ClassVar[bool] = False  # type: ignore[misc]
    stop_at_patients: Annotated[
        PatientCount | None,
        Setting(
            Kind.NUMBER,
            "End a subtrial with this many patients at one dose",
            "A subtrial ends when the dose that would come next already has this many.",
            when_on=12,
        ),
    ] = 12
    subtrial_patients: Annotated[
        tuple[PatientCount, ...] | None,
        Setting(
            Kind.NUMBERS,
            "Patients in each subtrial",
            "In the order in which they are run. Leave empty for four at each of its doses.",
        ),
    ] = None


class Waterfall(Boin):
    """Rows are the levels of the drug that has fewer. The last row's subtrial is the first run."""

    settings: WaterfallSettings
    Settings = WaterfallSettings
    needs = Needs(
        own_keys=("stop_at_patients",),
        conflicting_keys=(*Titration.keys, "min_to_escalate", "max_increase", "stop_at_any_dose"),
    )

    def __init__(self, settings: WaterfallSettings, plan: Plan) -> None:
        super().__init__(settings, plan)
        self.enough = EnoughPatients(settings.stop_at_patients)
        if plan.grid.gaps:
            raise refusal(
                "The waterfall runs along whole rows, so no combination can be left out. Choose "
                "another design, or put the combinations back.",
                "method",
            )
        if plan.start:
            message = (
                "The waterfall begins at the lowest combination. Set this design's start to it."
            )
            raise refusal(message, "start")
        cells = np.arange(self.doses).reshape(plan.grid.shape)
        self.cells = cells if len(cells) <= cells.shape[1] else cells.T
        self.rows, self.columns = self.cells.shape
        first = np.append(self.cells[:-1, 0], self.cells[-1])
        self.subtrials = [*self.cells[:-1, 1:], first]
        self.subtrial_of, self._step_of = np.empty((2, self.doses), np.intp)
        for row, doses in enumerate(self.subtrials):
            self.subtrial_of[doses], self._step_of[doses] = row, np.arange(len(doses))
        cohorts = (
            -(-_PATIENTS_A_DOSE * len(each) // plan.cohort_size) for each in self.subtrials[::-1]
        )
        self.sizes = np.array(
            settings.subtrial_patients or [plan.cohort_size * each for each in cohorts]
        )
        if len(self.sizes) != self.rows:
            message = f"Give {counted(self.rows, 'number')}, one for each subtrial."
            raise refusal(message, "subtrial_patients")

    @property
    def effort(self) -> float:
        return 2 * self.rows

    def closed(self, patients: Ints, dlts: Ints) -> Flags:
        closed = self.too_toxic(patients, dlts)
        for doses in self.subtrials:
            closed[:, doses] = with_all_above(closed[:, doses])
        return closed | closed[:, :1]

    def _candidate(self, row: int, patients: Ints, dlts: Ints, closed: Flags) -> tuple[Ints, Ints]:
        """The row and column that a subtrial selects."""
        doses = self.subtrials[row]
        step = self.select_along(patients[:, doses], dlts[:, doses], closed[:, doses])
        if row < self.rows - 1:
            return np.full(len(step), row), step + 1
        return np.minimum(step, row), np.maximum(step - row, 0)

    def propose(self, trials: Trials) -> Decisions:
        patients, dlts, current = trials.patients, trials.dlts, trials.current_or(self.start)
        closed, count = self.closed(patients, dlts), len(trials)
        seen, toxic = trials.counts_at(current)
        subtrial = self.subtrial_of[current]
        step = self._step_of[current] + self.move(np.maximum(seen, 1), toxic) * (seen > 0)
        next_dose, size = np.full(count, NO_DOSE), np.zeros(count, np.intp)
        earlier = np.zeros(count, np.intp)
        for row, doses in reversed(list(enumerate(self.subtrials))):
            used = patients[:, doses].sum(axis=1)
            top_open, room = highest(~closed[:, doses]), self.sizes[earlier] - used
            dose = doses[np.minimum(np.maximum(step, 0), top_open)]
            full = self.enough.among(at(patients, dose))
            here, ends = subtrial == row, (top_open == NO_DOSE) | full | (room <= 0)
            next_dose = np.where(here & ~ends, dose, next_dose)
            size = np.where(here, np.minimum(room, self.plan.cohort_size), size)
            earlier += (used > 0) | (row == self.rows - 1)
            over = np.flatnonzero(here & ends & ~closed[:, 0])
            if len(over):
                subtrial[over], step[over] = self._sequel(
                    row, patients[over], dlts[over], closed[over]
                )
        stop = first_stop(
            (closed[:, 0], Stop.TOO_TOXIC), (next_dose == NO_DOSE, Stop.RULE_COMPLETE)
        )
        return Decisions(next_dose, size, stop, closed)

    def falls_for_toxicity(self, trials: Trials) -> Flags:
        """The waterfall also goes down to begin the next subtrial."""
        return self.move_in(trials) == DOWN

    def _sequel(self, ended: int, patients: Ints, dlts: Ints, closed: Flags) -> tuple[Ints, Ints]:
        """The subtrial that follows, or a negative number, and the step at which it begins."""
        row, column = self._candidate(ended, patients, dlts, closed)
        dose = self.cells[row, column]
        looks_safe = self.move(np.maximum(at(patients, dose), 1), at(dlts, dose)) == UP
        same_row = (ended == self.rows - 1) & (row < ended) & looks_safe
        return row - ~same_row, np.where(same_row, 0, np.minimum(column, self.columns - 2))

    def _set_aside(self, patients: Ints, dlts: Ints, closed: Flags) -> Flags:
        top_row, top_column = self._candidate(self.rows - 1, patients, dlts, closed)
        aside = closed.copy()
        for row, doses in enumerate(self.cells):
            last = np.where(top_row == row, top_column, self.columns)
            if row < self.rows - 1:
                has_run = patients[:, doses[1:]].any(axis=1)
                last = np.where(has_run, self._candidate(row, patients, dlts, closed)[1], last)
            beyond = (np.arange(self.columns) > last[:, None]) & (row > 0)
            aside[:, doses] |= beyond | (row > top_row)[:, None]
        return aside

    def select(self, trials: Trials) -> Conclusions:
        example, place = distinct_rows(trials.patients, trials.dlts)
        patients, dlts, lattice = (
            trials.patients[example],
            trials.dlts[example],
            self.plan.grid.lattice,
        )
        closed, tried = self.closed(patients, dlts), patients > 0
        aside = self._set_aside(patients, dlts, closed)
        nudge = 1e-5 * (lattice.row + lattice.column + 2)
        gap = abs(smoothed_rates(self.plan, patients, dlts, aside) + nudge - self.plan.target)
        recommended, above = np.zeros_like(tried), np.full(len(patients), NO_DOSE)
        for doses in self.cells[::-1]:
            column = first_of(
                best(-gap[:, doses], (tried & ~aside)[:, doses] & ~aside[:, doses[:1]])
            )
            moves = (column != NO_DOSE) & (column < above) & ~at(closed[:, doses], above)
            above = np.where(moves, above, column)
            recommended[:, doses] = only(above, self.columns)
        rates = smoothed_rates(self.plan, patients, dlts)
        selected = first_of(best(-abs(rates + nudge - self.plan.target), recommended & tried))
        return Conclusions(selected, np.where(tried, rates, np.nan), recommended).take(place)

    def estimate(self, trials: Trials) -> Estimates:
        routes = np.full((self.rows, len(self.subtrials[-1])), NO_DOSE)
        for route, doses in zip(routes, self.subtrials, strict=True):
            route[: len(doses)] = doses
        subtrial = routes[self.subtrial_of[trials.current_or(self.start)]]
        return Estimates({}, {"subtrial": subtrial}, {})


class WaterfallText(BoinText):
    method: Waterfall
    about = About(
        title="Waterfall",
        full_name="BOIN waterfall design",
        summary="Runs a series of small BOIN trials across the grid, to find an MTD at each level "
        "of one drug. It needs more patients, and may recommend an untried combination.",
        assumes="only that toxicity rises with each drug.",
        rank=4,
        purpose=Purpose.TABLE,
        rationale=(
            "It divides the combinations into a series of one-dimensional trials, so as to find "
            "an MTD at each level of one drug."
        ),
        references=(literature.WATERFALL, literature.BOIN),
        drugs=2,
        suggested_for=("table",),
        allows_gaps=False,
        suggested_settings={"stop_at_patients": None},
    )
    spreads_to = "those after it in its subtrial"
    settings: WaterfallSettings

    def reason(self, trial: Trials, decision: Decisions) -> str:
        current, dose = trial.current[0], decision.next_dose[0]
        if decision.stop[0] == Stop.RULE_COMPLETE:
            return "The last subtrial is over."
        if (
            NO_DOSE not in (current, dose)
            and self.method.subtrial_of[dose] != self.method.subtrial_of[current]
        ):
            return (
                f"{self.outcomes_at(trial, current)}. That subtrial is over, and the next begins."
            )
        return super().reason(trial, decision)

    def derived(self) -> dict[str, Any]:
        return super().derived() | {"subtrial_patients": self.method.sizes.tolist()}

    def cautions(self) -> list[Problem]:
        cautions, needed = super().cautions(), int(self.method.sizes.sum())
        if needed > self.plan.max_patients:
            message = (
                f"The subtrials may need {needed} patients, but the trial ends at "
                f"{self.plan.max_patients}, so some rows may get no MTD."
            )
            caution = Problem(("subtrial_patients",), message)
            fix = Fix(f"Give this design {needed} patients", {"max_patients": needed})
            cautions.append(replace(caution, fix=fix) if needed <= MAX_PATIENTS else caution)
        return cautions

    def rules_in_words(self) -> list[str]:
        which = "first" if self.method.rows == self.plan.grid.shape[0] else "second"
        limit = self.settings.stop_at_patients
        return [
            self.opening_in_words(),
            f"The trial is a series of subtrials. A row is one level of the {which} drug. The "
            "first subtrial runs along "
            f"{listed(map(self.label, self.method.subtrials[-1]), 'and then')}. Each later one "
            "runs along the rest of one row.",
            f"Within a subtrial: {self.move_in_words()}",
            *self.closing_in_words(),
            f"The subtrials have, in turn, up to {listed(self.method.sizes.tolist())} patients. "
            "One also ends if its first dose is closed"
            + (f", or if the dose that would come next already has {limit}." if limit else "."),
            "The next subtrial runs in the row below the dose that the last one selected, "
            "beginning one level further along. If the first selects a dose below the top row "
            "whose DLT rate calls for going up, that row is run first.",
            "At the end, the DLT rates are smoothed over the grid, and each row's dose nearest the "
            "target is recommended. It is moved along to that of the row above if it would lie "
            "before it, so an untried combination can be recommended.",
        ]

    def details(self) -> list[Detail]:
        return [
            *super().details(),
            "That gives the dose that a subtrial selects. A later subtrial that selects none is "
            "taken to select the first combination of its row. The trial is over when the next "
            "subtrial would lie below the lowest row.",
            *SMOOTHING,
            "Before that smoothing, some combinations are set aside and given the value 1.1. They "
            "are the closed ones, the rows above the first subtrial's selection and, in every row "
            "but the lowest, those beyond that row's latest selection. A row has no MTD if its "
            "first combination is set aside, or if no tried one is left. Rows are taken from the "
            "top down, and a recommendation is never moved on to a closed combination.",
        ]

    def endings(self) -> dict[Stop, str]:
        return {Stop.RULE_COMPLETE: "is the last subtrial over"}

    def choices(self) -> list[tuple[str, str]]:
        return [*super().choices(), ("This subtrial is over:", "begin the next")]


METHOD, TEXT = Waterfall, WaterfallText
