"""Virtual patients. The nth patient of a trial is the same person under every design."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from engine.common.arrays import Flags, Floats, Ints
from engine.study.model import EVEN_ONSET, Timing
from engine.study.truth import Truth

BLOCK = 1_000
"""Trials that share a generator. Changing it changes every simulated number."""


class Stream(IntEnum):
    """Each trait has its own generator, so adding one leaves the others as they were."""

    TOXICITY = 0
    COVARIATE = 1
    UNIFORMS = 2
    ARRIVAL = 3
    DLT_DAY = 4
    RESPONSE = 5
    RESPONSE_DAY = 6
    BENEFIT = 7
    QUEUE = 8
    ARRIVAL_KEY = 9
    SECOND_STAGE = 10
    COHORT_SIZE = 11
    ARM = 12
    LATER_CYCLES = 13


class VirtualPatients:
    """The first `places` patients of each trial in `trials`. Traits are [place, trial].

    A `patient` is an index into such a table, flattened.
    """

    def __init__(self, truth: Truth, seed: int, scenario: int, trials: range, places: int) -> None:
        self.truth, self.trials, self.places = truth, trials, places
        self.scenario, self._seed = scenario, seed
        self._curves = truth.curves.astype(np.float32)
        self._uniforms: dict[tuple[int, ...], Floats] = {}
        self._stage: tuple[int, ...] = ()
        self.cohort: Ints | None = None
        """Each patient's expansion cohort, which the clock fills in as they come."""

    def of_second_stage(self, places: int) -> "VirtualPatients":
        """Other people, who are the same however long escalation took."""
        later = type(self)(self.truth, self._seed, self.scenario, self.trials, places)
        later._stage = (*self._stage, Stream.SECOND_STAGE)
        return later

    def of_arm(self, position: int) -> "VirtualPatients":
        """Each arm has people of its own."""
        own = type(self)(self.truth, self._seed, self.scenario, self.trials, self.places)
        own._stage = (Stream.ARM, position)
        return own

    def keys(self, stream: Stream) -> Ints:
        """One for each trial. Arrivals and cycles are many, so theirs are hashed and not drawn."""
        halves = (self._drawn((stream,), 2) * 2**24).astype(np.uint64)
        return halves[0] << np.uint64(24) | halves[1]

    def given(self, stream: Stream, low: Floats, high: Floats) -> None:
        """Confine the first patients' uniforms to a range each, as [place, trial]."""
        own = self.uniforms(stream)[: len(low)]
        own[:] = np.minimum(low + own * (high - low), np.nextafter(np.float32(1), np.float32(0)))

    def uniforms(self, *stream: int) -> Floats:
        if stream not in self._uniforms:
            self._uniforms[stream] = self._drawn((*self._stage, *stream), self.places)
        return self._uniforms[stream]

    def _drawn(self, stream: tuple[int, ...], places: int) -> Floats:
        uniforms = np.empty((places, len(self.trials)), np.float32)
        first, last = self.trials.start, self.trials.stop
        for block in range(first // BLOCK, (last - 1) // BLOCK + 1):
            key = np.random.SeedSequence(self._seed, spawn_key=(self.scenario, block, *stream))
            # Drawn place by place, so that a larger trial starts with the same patients.
            drawn = np.random.Generator(np.random.PCG64(key)).random((places, BLOCK), np.float32)
            begin, end = max(first, block * BLOCK), min(last, (block + 1) * BLOCK)
            uniforms[:, begin - first : end - first] = drawn[:, begin % BLOCK :][:, : end - begin]
        return uniforms

    def index(self, place: Ints, trial: Ints) -> Ints:
        return place * len(self.trials) + trial

    @property
    def tolerance(self) -> Floats:
        """A patient has a DLT at every dose whose true rate is above this."""
        return self.uniforms(Stream.TOXICITY)

    @cached_property
    def _every_level(self) -> Ints:
        levels = np.zeros((self.tolerance.size, len(self.truth.covariates)), np.int8)
        for at, covariate in enumerate(self.truth.covariates):
            levels[:, at] = picked(covariate.shares, self.uniforms(Stream.COVARIATE, at).ravel())
        return levels

    def levels(self, patient: Ints) -> Ints:
        """Some patients' characteristics, as [..., covariate]."""
        return self._every_level.take(patient, axis=0)

    @cached_property
    def _every_curve(self) -> Ints:
        curves = self.truth.curve_of(list(self._every_level.T))
        return np.broadcast_to(curves, self.tolerance.size).astype(np.int8)

    def curve(self, patient: Ints) -> Any:
        return self._every_curve.take(patient) if self.truth.scenario.subgroups else 0

    def decision_uniforms(self, patient: Ints, count: int) -> Floats:
        """The uniforms for the decision that is taken when a patient arrives, as [..., draw]."""
        return np.stack(
            [self.uniforms(Stream.UNIFORMS, draw).take(patient) for draw in range(count)], -1
        )

    def gaps(self, patient: Ints, timing: Timing) -> Floats:
        """The days from the arrival before."""
        if timing.accrual == "fixed":
            return np.full(patient.shape, 1 / timing.accrual_per_day)
        return (
            np.log(1 - self.uniforms(Stream.ARRIVAL).take(patient)).astype(float)
            / -timing.accrual_per_day
        )

    def _at(self, curves: Floats, curve: Any, dose: Ints) -> Floats:
        return curves.take(dose + np.intp(curves.shape[1]) * curve if np.ndim(curve) else dose)

    def dlt_rates(self, curve: Any, dose: Ints) -> Floats:
        return self._at(self._curves, curve, dose)

    def response_rates(self, curve: Any, dose: Ints) -> Floats:
        if self.truth.response_curves is None:
            return np.zeros(dose.shape)
        return self._at(self.truth.response_curves, curve, dose)

    def has_dlt(self, patient: Ints, curve: Any, dose: Ints, treated: Any = None) -> Flags:
        """`treated` is how many each trial has had at each dose, for outcomes that queue."""
        return self.tolerance.take(patient) < self._at(self._curves, curve, dose)

    def responds(self, patient: Ints, curve: Any, dose: Ints, treated: Any = None) -> Flags:
        """Nobody does in a scenario that has no response rates."""
        if self.truth.response_curves is None:
            return np.zeros(patient.shape, bool)
        resistance = self.uniforms(Stream.RESPONSE).take(patient)
        if correlation := self.truth.scenario.correlation:
            own, shared = (
                ndtri(np.maximum(each, 2e-9, dtype=float))
                for each in (resistance, self.tolerance.take(patient))
            )
            resistance = ndtr(correlation * shared + np.sqrt(1 - correlation**2) * own)
        if self.cohort is not None and (by_cohort := self.truth.cohort_curves) is not None:
            return resistance < by_cohort[self.cohort.take(patient), dose]
        return resistance < self._at(self.truth.response_curves, curve, dose)

    def event_day(self, stream: Stream, patient: Ints, window: float) -> Floats:
        share = (1 - self.uniforms(stream).take(patient)).astype(float)
        if stream is Stream.DLT_DAY and self.truth.scenario.late_share != EVEN_ONSET:
            share **= self.onset_power
        return share * window

    @property
    def onset_power(self) -> float:
        """A DLT's day, as a share of the window, is a uniform to this power."""
        return float(np.log(0.5) / np.log1p(-self.truth.scenario.late_share))

    def category(self, patient: Ints, curve: Any, dose: Ints) -> Ints:
        """The category of each patient's worst event, from the draw that decides their DLT."""
        tolerance = self.tolerance.take(patient)
        found = np.zeros(tolerance.shape, np.int8)
        for curves in self._nested_curves:
            found += tolerance < self._at(curves, curve, dose)
        return found

    @cached_property
    def _nested_curves(self) -> list[Floats]:
        return [self._curves, *(each.astype(np.float32) for each in self.truth.grade_curves)]

    def log_exposure(
        self, patient: Ints, curve: Any, dose: Ints, limit: float, variability: float
    ) -> Floats:
        """If the scenario states no medians, it is above the limit just when there is a DLT."""
        own = -ndtri(np.maximum(self.tolerance.take(patient), 2e-9, dtype=float))
        if (medians := self.truth.scenario.auc) is not None:
            return np.log(np.array(medians, float)).take(dose) + variability * own
        usual = ndtri(np.clip(self._at(self._curves, curve, dose), 1e-9, 1 - 1e-9, dtype=float))
        return np.log(limit) + variability * (usual + own)

    def dlts_at(self, dose: int, places: int) -> Ints:
        """How many of each trial's first patients would have a DLT at one dose."""
        curve: Any = 0
        if self.truth.scenario.subgroups:
            curve = self._every_curve.reshape(self.tolerance.shape)[:places]
        return (self.tolerance[:places] < self._curves[curve, dose]).sum(axis=0, dtype=np.int16)


@dataclass
class Intake:
    """The virtual patients whom each trial enrols in one step. Tables are [seat, trial]."""

    source: VirtualPatients
    patient: Ints
    seated: Flags
    dose: Ints
    """One may serve every seat of a trial."""
    curve: Any
    treated: Ints
    """How many each trial has had at each dose."""

    @cached_property
    def levels(self) -> Ints:
        return self.source.levels(self.patient)


def picked(shares: Any, uniforms: Any) -> Ints:
    running = np.cumsum(shares)
    return np.searchsorted(running[:-1] / running[-1], uniforms, side="right")


def hashed(keys: Ints, counts: Ints) -> Floats:
    """Uniforms on (0, 1), by SplitMix64."""
    bits = keys + counts.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ bits >> np.uint64(shift)) * np.uint64(factor)
    return (((bits ^ bits >> np.uint64(31)) >> np.uint64(12)) + 0.5) / 2**52
