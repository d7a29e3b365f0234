"""The state of a batch of trials: everything that a design may know when it decides."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from engine.common.arrays import NO_DOSE, Flags, Floats, Ints, Objects
from engine.study.grades import CATEGORIES, MODERATE, category_of
from engine.study.step_up import Amounts


class Batch:
    """A dataclass whose every field has one row for each trial, or is `None`."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def _columns(self) -> list[Any]:
        return [getattr(self, name) for name in self.__dataclass_fields__]

    def take(self, trials: Ints) -> Self:
        def rows(column: Any) -> Any:
            if isinstance(column, np.ndarray):
                return column.take(trials, axis=0)
            if isinstance(column, dict):
                return {key: rows(each) for key, each in column.items()}
            return None if column is None else column.take(trials)

        return type(self)(*map(rows, self._columns()))

    def put(self, trials: Ints, other: Self) -> None:
        """Replace some trials' rows, in place."""
        for column, rows in zip(self._columns(), other._columns(), strict=True):
            if isinstance(column, Batch):
                column.put(trials, rows)
            elif isinstance(column, np.ndarray):
                column[trials] = rows
            elif isinstance(column, dict):
                for key, each in column.items():
                    each[trials] = rows.get(key, False)

    @classmethod
    def joined(cls, batches: Sequence[Self]) -> Self:
        def join(parts: tuple[Any, ...]) -> Any:
            if isinstance(parts[0], np.ndarray):
                return np.concatenate(parts)
            if isinstance(parts[0], dict):
                return {key: join(tuple(each[key] for each in parts)) for key in parts[0]}
            return None if parts[0] is None else type(parts[0]).joined(parts)

        return cls(*map(join, zip(*(batch._columns() for batch in batches), strict=True)))


@dataclass
class History(Batch):
    """The patients of each trial in order of enrolment, as [trial, patient]."""

    dose: Ints
    """`NO_DOSE` in the places that are not yet filled."""
    dlt: Flags
    pending: Flags | None = None
    backfill: Flags | None = None
    followup: Floats | None = None
    """Days watched, or the day of the DLT. Left out, every window is complete."""
    response: Flags | None = None
    levels: Ints | None = None
    """Each patient's characteristics, as [trial, patient, covariate]."""
    log_auc: Floats | None = None
    """NaN where it is not known."""
    awaited: Flags | None = None
    """The patients whose response is not known yet, for a design that must wait for it."""
    grade: Ints | None = None
    left: Flags | None = None
    """The pending patients who have left the trial. They keep their weight, and nobody waits."""
    score: Floats | None = None
    """Each patient's share of a DLT, for a method that scores events."""
    expansion: Ints | None = None
    """Each patient's cohort, in a second stage that has several."""
    had_former_steps: Flags | None = None
    """The real patients who began before an amendment to their level's step-up doses."""

    def watched(self) -> Flags:
        """The pending patients whose outcome is still to come."""
        assert self.pending is not None
        return self.pending if self.left is None else self.pending & ~self.left

    def categories(self, places: Any) -> Ints:
        """The categories of some patients' worst events, by their places in the flat tables."""
        grade = 0 if self.grade is None else self.grade.take(places)
        return category_of(self.dlt.take(places), grade)

    def by_dose(self, counted: Flags, doses: int) -> Ints:
        """How many of some patients each trial has at each dose."""
        places = np.flatnonzero(counted)
        cells = places // counted.shape[1] * doses + self.dose.take(places)
        return (
            np.bincount(cells, minlength=len(counted) * doses).reshape(-1, doses).astype(np.int16)
        )


@dataclass
class SingleAgentCounts(Batch):
    """The known outcomes of patients who had only one of two drugs, as [trial, level].

    The first drug's levels come first, and then the second's.
    """

    patients: Ints
    dlts: Ints


@dataclass
class LaterCycles(Batch):
    """The cycles after the first that have ended, as [trial, cycle, dose given in it]."""

    patients: Ints
    dlts: Ints
    began_at: Ints
    """The patients with one of those DLTs, as [trial, dose of their first cycle]."""


@dataclass
class StepUpCounts(Batch):
    """What the known outcomes at a dose do not tell of its step-up doses, as [trial, dose]."""

    patients: Ints
    """Those with a step-up DLT, and those who reached the full dose but are not evaluable.

    The known outcomes of patients who had former step-up doses are taken off.
    """
    dlts: Ints
    former: dict[Amounts, Ints] = field(default_factory=dict)
    """For the step-up doses that an amendment has replaced, [trial, patients and DLTs]."""


@dataclass
class OtherArms(Batch):
    """What is known of all a study's arms. Tables are [trial, column], or else [trial, arm]."""

    patients: Ints
    dlts: Ints
    pending: Ints
    closed: Flags
    has_ended: Flags
    """Whether each arm's escalation is over."""
    has_selected: Flags


@dataclass
class Trials(Batch):
    history: History
    patients: Ints
    """Patients whose outcome is known, as [trial, dose]."""
    dlts: Ints
    pending: Ints
    """Patients still being watched, in each trial."""
    enrolled: Ints
    current: Ints
    """The dose of the last patient who is not backfill, or `NO_DOSE`."""
    uniforms: Floats | None = None
    """Uniforms for the decision at hand, as [trial, draw], if the design draws any."""
    memory: Objects | None = None
    single_agent: SingleAgentCounts | None = None
    """Only a real trial has such patients, and only the safety checks read them."""
    barred: Flags | None = None
    """The doses that the design's rules bar, for a method that chooses among the rest."""
    cohort: Ints | None = None
    """The patients in the last cohort, for a design whose cohorts vary in size. 0 if not known."""
    uncounted: History | None = None
    """A real trial's other patients, such as those not evaluable. Only their grades are read."""
    others: OtherArms | None = None
    """The study's arms. Without it, an arm decides as if it stood alone."""
    later: LaterCycles | None = None
    step_up: StepUpCounts | None = None
    """For a design that keeps step-up DLTs apart."""

    def over_all_cycles(self) -> "Trials":
        """The trials with each late DLT counted, and its patient at the dose at which it came."""
        if self.later is None:
            return self
        late = self.later.dlts.sum(axis=1, dtype=np.int16)
        patients = self.patients - self.later.began_at + late
        return replace(self, patients=patients, dlts=self.dlts + late)

    def is_barred(self) -> Flags:
        return np.zeros(self.patients.shape, bool) if self.barred is None else self.barred

    def current_or(self, start: int) -> Ints:
        return np.where(self.current == NO_DOSE, start, self.current)

    def with_pending_as_clear(self) -> "Trials":
        """The trials with each pending patient counted as free of DLT."""
        return replace(self, patients=self.patients + self.pending_by_dose())

    def memories(self) -> Objects:
        """A place for each trial, where a design may keep what it has worked out."""
        if self.memory is None:
            self.memory = np.full(len(self), None)
        return self.memory

    def known(self) -> Flags:
        """The patients whose outcome is known, as [trial, patient]."""
        filled = self.history.dose != NO_DOSE
        return filled if self.history.pending is None else filled & ~self.history.pending

    def pending_by_dose(self) -> Ints:
        if self.history.pending is None:
            return np.zeros_like(self.patients)
        return self.history.by_dose(self.history.pending, self.patients.shape[1])

    def watched_by_dose(self) -> Ints:
        """The pending patients, without those who have left."""
        if self.history.pending is None:
            return np.zeros_like(self.patients)
        return self.history.by_dose(self.history.watched(), self.patients.shape[1])

    def awaited(self, has_backfill: bool) -> Ints:
        """The pending patients whom a design must wait for. Planned backfill is not waited for."""
        history = self.history
        if history.pending is None:
            return self.pending
        spared = history.left
        if has_backfill and history.backfill is not None:
            spared = history.backfill if spared is None else spared | history.backfill
        if spared is None:
            return self.pending
        unsettled = (
            history.pending if history.awaited is None else history.pending | history.awaited
        )
        return self.pending - (unsettled & spared).sum(axis=1)

    def without_pending_backfill(self) -> "Trials":
        """The trials with such patients in no count, although their rows stay."""
        history = self.history
        if history.pending is None or history.backfill is None:
            return self
        pending = history.pending & ~history.backfill
        return replace(self, history=replace(history, pending=pending), pending=pending.sum(axis=1))

    def cohort_rows(self) -> Flags:
        """The patients who are not backfill, as [trial, patient]."""
        filled = self.history.dose != NO_DOSE
        return filled if self.history.backfill is None else filled & ~self.history.backfill

    def in_cohorts(self) -> Ints:
        """How many patients of each trial are not backfill."""
        return self.enrolled if self.history.backfill is None else self.cohort_rows().sum(axis=1)

    def in_cohorts_by_dose(self) -> Ints:
        """The patients at each dose whose outcome is known, without the backfill."""
        if self.history.backfill is None:
            return self.patients
        return self.history.by_dose(self.known() & self.cohort_rows(), self.patients.shape[1])

    def rows_through(self, patients: int) -> Ints:
        """The rows up to and including the last of that many patients who are not backfill."""
        return np.minimum(
            (self.cohort_rows().cumsum(axis=1) < patients).sum(axis=1) + 1, self.enrolled
        )

    def outcomes(self) -> Ints:
        """Patients with both outcomes known, as [neither, response, DLT, both; trial, dose]."""
        history, doses = self.history, self.patients.shape[1]
        assert history.response is not None
        places = np.flatnonzero(
            self.known() if history.awaited is None else self.known() & ~history.awaited
        )
        outcome = history.response.take(places) + 2 * history.dlt.take(places)
        cells = (outcome * len(self) + places // history.dose.shape[1]) * doses + history.dose.take(
            places
        )
        return (
            np.bincount(cells, minlength=4 * len(self) * doses)
            .reshape(4, -1, doses)
            .astype(np.int16)
        )

    def events(self) -> tuple[Ints, Ints]:
        """The cell in [trial, dose] and the category of each known outcome above category 0."""
        history, counts = self.history, self.history.dlt
        if history.grade is not None:
            counts = counts | (history.grade >= MODERATE)
        places = np.flatnonzero(counts & self.known())
        trial = places // history.dose.shape[1]
        return trial * self.patients.shape[1] + history.dose.take(places), history.categories(
            places
        )

    def categories(self) -> Ints:
        """The patients whose outcome is known, as [category, trial, dose]."""
        (cells, category), size = self.events(), self.patients.size
        flat = np.bincount(category * size + cells, minlength=len(CATEGORIES) * size)
        counts = flat.astype(np.int16).reshape(-1, *self.patients.shape)
        counts[0] = self.patients - counts[1:].sum(axis=0)
        return counts

    def first(self, patients: int | Ints) -> "Trials":
        """The trials with only their first patients."""
        is_kept = np.arange(self.history.dose.shape[1]) < np.reshape(patients, (-1, 1))
        history = replace(self.history, dose=np.where(is_kept, self.history.dose, np.int8(NO_DOSE)))
        if history.pending is not None:
            history.pending = history.pending & is_kept
        return Trials.of(history, self.patients.shape[1])

    def uniform(self, draw: int = 0) -> Floats:
        assert self.uniforms is not None
        return self.uniforms[:, draw]

    @classmethod
    def empty(cls, count: int, doses: int, places: int) -> Self:
        return cls(
            History(np.full((count, places), NO_DOSE, np.int8), np.zeros((count, places), bool)),
            patients=np.zeros((count, doses), np.int16),
            dlts=np.zeros((count, doses), np.int16),
            pending=np.zeros(count, np.intp),
            enrolled=np.zeros(count, np.intp),
            current=np.full(count, NO_DOSE, np.intp),
        )

    @classmethod
    def of(cls, history: History, doses: int) -> Self:
        """Count up recorded patients. `history` must have at least one place."""
        filled = history.dose != NO_DOSE
        pending = filled & (False if history.pending is None else history.pending)
        leading = filled & (True if history.backfill is None else ~history.backfill)
        last = filled.shape[1] - 1 - leading[:, ::-1].argmax(axis=1)
        trial = np.arange(len(filled))
        return cls(
            history,
            patients=history.by_dose(filled & ~pending, doses),
            dlts=history.by_dose(filled & history.dlt, doses),
            pending=(
                pending if history.awaited is None else pending | filled & history.awaited
            ).sum(axis=1),
            enrolled=filled.sum(axis=1),
            current=np.where(leading.any(axis=1), history.dose[trial, last], NO_DOSE).astype(
                np.intp
            ),
        )

    def __len__(self) -> int:
        return len(self.current)

    def each_moment(self) -> "Trials":
        """The first trial as it stood with no patient, with one, and so on to its end."""
        sizes = np.arange(self.enrolled[0] + 1)
        return self.take(np.zeros(len(sizes), np.intp)).first(sizes)

    def enrol(self, dose: Ints, seated: Flags, dlt: Flags) -> None:
        """Add a cohort to every trial. Each is [seat, trial], but one dose may serve every seat."""
        first_place = np.arange(len(self)) * self.history.dose.shape[1] + self.enrolled
        places = first_place + np.arange(len(seated))[:, None]
        self.history.dose.reshape(-1)[places] = np.where(seated, dose, NO_DOSE)
        self.history.dlt.reshape(-1)[places] = dlt
        cells = np.arange(len(self)) * self.patients.shape[1] + np.maximum(dose, 0)
        size = seated.sum(axis=0, dtype=np.int16)
        if dose.ndim == 1:
            self.patients.reshape(-1)[cells] += size
            self.dlts.reshape(-1)[cells] += dlt.sum(axis=0, dtype=np.int16)
        else:
            np.add.at(self.patients.reshape(-1), cells, seated)
            np.add.at(self.dlts.reshape(-1), cells, dlt)
            dose = at(dose.T, size - 1)
        self.enrolled += size
        self.current = np.where(size > 0, dose, self.current)

    def counts_at(self, dose: Ints) -> tuple[Ints, Ints]:
        """Patients and DLTs at one dose of each trial."""
        return at(self.patients, dose), at(self.dlts, dose)

    def known_counts(self) -> tuple[Ints, Ints]:
        """Patients and DLTs at each dose, and then at any levels of each drug alone."""
        if (alone := self.single_agent) is None:
            return self.patients, self.dlts
        return np.hstack([self.patients, alone.patients]), np.hstack([self.dlts, alone.dlts])

    def observed_rates(self) -> Floats:
        """NaN at a dose with no known outcome."""
        with np.errstate(invalid="ignore"):
            return self.dlts / self.patients.astype(float)

    def highest_tried(self) -> Ints:
        """Counting patients who are still being watched."""
        if self.history.pending is None:
            return highest(self.patients > 0)
        return self.history.dose.max(axis=1).astype(np.intp)

    def _last_size(self, usual: int | Ints) -> int | Ints:
        """A dose's first `usual` patients are one cohort, even if they came in parts."""
        if self.cohort is None:
            return usual
        is_first = at(self.patients + self.pending_by_dose(), self.current) <= usual
        return np.where((self.cohort == 0) | is_first, usual, self.cohort)

    def last_cohort_rows(self, usual: int | Ints) -> Flags:
        """The last cohort's patients, pending or not, as [trial, patient]."""
        backwards = self.cohort_rows()[:, ::-1]
        elsewhere = backwards & (self.history.dose[:, ::-1] != self.current[:, None])
        in_run = backwards & ~np.logical_or.accumulate(elsewhere, axis=1)
        size = np.reshape(self._last_size(usual), (-1, 1))
        return (in_run & (in_run.cumsum(axis=1) <= size))[:, ::-1]

    def last_cohort(self, size: int | Ints) -> tuple[Ints, Ints]:
        """Patients and DLTs in the final run of rows at the current dose, cut to `size`."""
        history, size = self.history, self._last_size(size)
        patients = np.zeros(len(self), np.intp)
        events = history.dlt if history.score is None else history.score
        dlts = patients.astype(np.result_type(patients, events))
        place = self.enrolled - 1
        walking = place >= 0
        while walking.any():
            here = at(history.dose, place) == self.current
            counts = walking & here
            if history.pending is not None:
                counts &= ~at(history.pending, place)
            patients += counts
            dlts += counts * at(events, place)
            if history.backfill is not None:
                # A patient backfilled at another dose must not hide a DLT just before.
                here |= at(history.backfill, place)
            place = place - 1
            walking &= here & (place >= 0) & (patients < size)
        return patients, dlts


def at(table: Any, column: Ints) -> Any:
    """One entry from each row. Where `column` is negative it is the row's first."""
    return table.take(np.arange(len(table)) * table.shape[1] + np.maximum(column, 0))


def highest(chosen: Flags) -> Ints:
    """The highest chosen dose of each trial, or `NO_DOSE`."""
    # numpy reduces short rows slowly, so this goes down the columns.
    levels = np.arange(1, chosen.shape[1] + 1, dtype=np.int8)[:, None]
    return (np.ascontiguousarray(chosen.T) * levels).max(axis=0).astype(np.intp) - 1
