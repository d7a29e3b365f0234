"""The loop for a study with arms. They share one calendar, and it stops at every arrival."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engine.common.arrays import NO_DOSE, Flags, Floats, Ints
from engine.common.cancelling import Cancelled, CancelledError
from engine.designs.core.abilities import ModelsAllArms
from engine.designs.core.decisions import Conclusions, Stop
from engine.designs.core.draws import any_of
from engine.designs.core.trials import OtherArms, at
from engine.designs.design import Design
from engine.designs.rules.own_rules.steps import acted_in
from engine.patients.virtual import VirtualPatients, picked
from engine.simulation.arrivals import AtEachArrival
from engine.simulation.loop import places_for
from engine.simulation.running import Running
from engine.simulation.second_stage import second_stage_clock
from engine.study.arms import leaders_first, shares_of
from engine.study.lattice import reached

_ARM_LOT, _NOBODY = 0, -1
_MOST = np.iinfo(np.intp).max


class _SecondStage:
    """One arm's second stage, in all trials. Each begins when its own escalation is over."""

    def __init__(self, design: Design, patients: VirtualPatients, first: Running) -> None:
        self.clock = second_stage_clock(design, patients)
        self.running = self.clock.opening(first, np.full(len(first.number), NO_DOSE), None)
        _share_calendar(first, self.running)
        self.pending = self.clock.pending_patients(self.running)
        self.has_begun = np.zeros(len(first.number), bool)

    def begin(self, first: Running, rows: Ints, selected: Ints) -> None:
        own, fresh = self.running, self.clock.opening(first.take(rows), selected, None)
        assert own.arms and fresh.arms and own.notes and fresh.notes  # noqa: PT018
        assert own.before is not None
        own.arms.put(rows, fresh.arms)
        assert fresh.before is not None
        own.before[rows], own.calendar.resolved[rows] = fresh.before, fresh.calendar.resolved
        own.notes.awaited_until[rows] = fresh.notes.awaited_until
        self.has_begun[rows] = True

    def is_under_way(self, rows: Ints) -> Flags:
        return self.has_begun[rows] & (self.running.stop[rows] == Stop.NOT_YET)


def _share_calendar(first: Running, other: Running) -> None:
    assert first.notes is not None
    assert other.notes is not None
    other.calendar.now, other.notes.arrivals = first.calendar.now, first.notes.arrivals
    other.trials.others = first.trials.others


class SimulatedArm:
    """One arm of a batch of trials. Its methods act on some `rows`, at today's arrival."""

    def __init__(
        self, design: Design, patients: VirtualPatients, count: int, first: "SimulatedArm | None"
    ) -> None:
        assert design.plan.arm is not None
        self.design, self.place, self.clock = (
            design,
            design.plan.arm,
            AtEachArrival(design, patients),
        )
        self.running = self.clock.opening(np.arange(count), places_for(design))
        if first is None:
            counts = np.zeros((3, count, len(self.place.arm_of)), np.int16)
            flags = np.zeros((2, count, len(self.place.within.arms)), bool)
            tables = *counts, counts[0] > 0, *flags
            self.running.trials.others = OtherArms(*tables)
        else:
            _share_calendar(first.running, self.running)
        self.pending = self.clock.pending_patients(self.running)
        self.stage = _SecondStage(design, patients, self.running) if design.second_stage else None
        self.selected = np.full(count, NO_DOSE)
        """What escalation selected on the day that its last outcome came in."""
        self.first_day = np.full(count, np.inf)
        self.is_barred, self.is_gated, self.is_concluded = np.zeros((3, count), bool)
        """Whether it was told to wait, whether by its gate, and whether it has its selection."""
        self.has_news, self.closed_is_stale = np.zeros((2, count), bool)
        """Whether anything has become known since it was last asked."""
        self.is_in_doubt = np.zeros(count, bool)
        """Whether its dose must be checked against the other arms before a seat is filled."""
        self.leader: SimulatedArm | None = None
        self.is_awaited = any(each.after == self.place.arm.name for each in self.place.within.arms)

    @property
    def others(self) -> OtherArms:
        assert self.running.trials.others is not None
        return self.running.trials.others

    def is_escalating(self, rows: Ints) -> Flags:
        return self.running.stop[rows] == Stop.NOT_YET

    def patients(self, rows: Ints) -> Ints:
        own = self.running.trials.enrolled[rows]
        return own + self.stage.running.trials.enrolled[rows] if self.stage else own

    def is_busy(self, rows: Ints) -> Flags:
        """Whether it has anything left to do or to learn."""
        found = ~self.is_concluded[rows] | (self.running.trials.pending[rows] > 0)
        if stage := self.stage:
            found |= stage.is_under_way(rows) | (stage.running.trials.pending[rows] > 0)
        return found

    def publish(self, rows: Ints) -> tuple[Flags, Flags]:
        """Take in today's outcomes, and show them to all arms. Says who had any, and a DLT."""
        parts = [(self.running, self.pending)]
        parts += [(self.stage.running, self.stage.pending)] if self.stage else []
        for _, pending in parts:
            pending.take_in_outcomes()
        own = [(e.trials.patients, e.trials.dlts, e.notes.given) for e, _ in parts if e.notes]
        patients, dlts, given = (sum(each[1:], each[0]) for each in zip(*own, strict=True))
        others, columns = self.others, np.s_[:, self.place.columns[0] : self.place.columns[-1] + 1]
        has_news = any_of(others.patients[columns] != patients)[rows]
        has_dlts = any_of(others.dlts[columns] != dlts)[rows]
        others.patients[columns], others.dlts[columns] = patients, dlts
        others.pending[columns] = given - patients
        return has_news, has_dlts

    def refresh_closed(self, rows: Ints) -> None:
        """Bring up to date the doses that its design closes, for an arm that stays behind it."""
        if not len(rows := rows[self.closed_is_stale[rows]]):
            return
        self.closed_is_stale[rows] = False
        self._refresh_leader(rows)
        closed = self.design.propose(self.clock.known(self.running, rows)).too_toxic
        closed |= (self.running.stop[rows] == Stop.TOO_TOXIC)[:, None]
        if self.stage and (arms := self.stage.running.arms):
            closed |= reached(arms.toxic[rows], self.design.order.at_or_above)
        self.others.closed[rows[:, None], self.place.columns] = closed

    def _refresh_leader(self, rows: Ints) -> None:
        if self.leader:
            self.leader.refresh_closed(rows)

    def _heed_other_arms(self, rows: Ints) -> None:
        """Withdraw an empty cohort on any news, and cut one short that others' DLTs rule out."""
        running, design = self.running, self.design
        self.clock.is_undone(running, rows[self.has_news[rows]])
        if len(rows := rows[self.is_in_doubt[rows] & (running.seats[rows] > 0)]):
            self._refresh_leader(rows)
            known = self.clock.known(running, rows)
            forbidden = design.gate.forbidden(known) if design.gate else False
            forbidden = forbidden | design.checks.warned(known.others) & bool(design.net)
            is_cut = at(forbidden, known.current)
            if isinstance(design.method, ModelsAllArms):
                is_cut |= self.clock.halts(running, rows)
            running.seats[rows[is_cut]], self.is_in_doubt[rows] = 0, is_cut

    def decide(self, rows: Ints) -> Ints:
        """Ask the design wherever a decision is due. Gives the trials that have just ended."""
        design, running, clock = self.design, self.running, self.clock
        rows = rows[self.is_escalating(rows) & ~(self.is_gated[rows] & ~self.has_news[rows])]
        if design.plan.as_run:
            self._refresh_leader(rows)
        elif design.heeds_other_arms:
            self._heed_other_arms(rows)
        self.has_news[rows] = False
        rows = rows[clock.is_asked(running, self.pending, rows, self.is_barred)]
        if not len(rows):
            return rows
        self._refresh_leader(rows)
        known = clock.known(running, rows)
        decisions = clock.decide(running, known, rows)
        running.stop[rows] = decisions.stop
        if running.acted is not None:
            running.acted[rows] |= acted_in(decisions, design.settings.own_rules)
        clock.open_seats(running, decisions, rows)
        # A patient who is replaced can open a seat while the arm waits.
        self.is_in_doubt[rows] = decisions.cohort_size == 0
        self.is_barred[rows] = self.is_in_doubt[rows] & design.plan.as_run
        # With nobody of its own to watch, only another arm can end the wait.
        self.is_gated[rows] = decisions.wait & (known.pending == 0)
        return rows[decisions.stop != Stop.NOT_YET]

    def conclusions(self, rows: Ints) -> Conclusions:
        self._refresh_leader(rows)
        if self.design.needs.uniforms:
            self.running.draw_uniforms(self.clock.patients)
        found = self.design.recommend(self.running.trials.take(rows))
        found.withdraw(np.isin(self.running.stop[rows], (Stop.TOO_TOXIC, Stop.NOT_OPENED)))
        return found

    def conclude(self, rows: Ints) -> Ints:
        """End escalation where its last outcome is in. Gives those trials."""
        running = self.running
        rows = rows[~self.is_concluded[rows] & ~self.is_escalating(rows)]
        is_unsafe = running.stop[rows] == Stop.TOO_TOXIC
        rows = rows[is_unsafe | (running.trials.pending[rows] == 0)]
        self.is_concluded[rows] = self.others.has_ended[rows, self.place.position] = True
        if len(rows) and (self.stage or self.is_awaited):
            selected = self.selected[rows] = self.conclusions(rows).selected
            has_dose = self.others.has_selected[rows, self.place.position] = selected != NO_DOSE
            if self.stage and has_dose.any():
                self.stage.begin(running, rows[has_dose], selected[has_dose])
        return rows

    def look(self, rows: Ints) -> Ints:
        """Take any look of the second stage that is due. Gives the trials that it has ended."""
        if (stage := self.stage) is None or not len(rows := rows[stage.is_under_way(rows)]):
            return rows[:0]
        self._refresh_leader(rows)
        stop = stage.running.stop[rows] = stage.clock.stops(stage.running, stage.pending, rows)
        return rows[stop != Stop.NOT_YET]

    def has_seat(self, rows: Ints) -> Flags:
        found = self.is_escalating(rows)
        found[found] = self.clock.has_seat(self.running, rows[found], self.is_barred)
        if (stage := self.stage) and (is_later := stage.is_under_way(rows)).any():
            places = stage.clock.places(stage.running, stage.pending, rows[is_later])
            found[is_later] = any_of(places > 0)
        return found

    def enrol(self, rows: Ints) -> None:
        """Seat an arrival in each of some trials, which have a seat."""
        is_early = self.is_escalating(rows)
        self.clock.seat(self.running, self.pending, rows[is_early])
        self.first_day[rows] = np.minimum(self.first_day[rows], self.running.calendar.now[rows])
        if (stage := self.stage) and len(later := rows[~is_early]):
            places = stage.clock.places(stage.running, stage.pending, later)
            stage.clock.enrol(stage.running, stage.pending, later, places)

    def backfill(self, rows: Ints) -> Flags:
        found = self.is_escalating(rows) & bool(self.design.backfill)
        if found.any():
            self._refresh_leader(rows[found])
            found[found] = self.clock.backfill(self.running, self.pending, rows[found])
        return found

    def _from_first_patient(self, running: Running) -> Running:
        days = np.maximum(running.calendar.resolved - self.first_day, 0)
        return replace(running, calendar=replace(running.calendar, resolved=days))

    def ends(self) -> tuple[Running, Running | None]:
        """Escalation, and any second stages. Their days count from the arm's first patient."""
        later = None
        if self.stage and self.stage.has_begun.any():
            later = self._from_first_patient(self.stage.running)
            later = later.take(np.flatnonzero(self.stage.has_begun))
        return self._from_first_patient(self.running), later

    @property
    def last_day(self) -> Floats:
        own = self.running.calendar.resolved
        return np.maximum(own, self.stage.running.calendar.resolved) if self.stage else own


def _tell(arms: Sequence[SimulatedArm], rows: Ints) -> None:
    for each in arms if len(rows) else ():
        each.has_news[rows] = each.closed_is_stale[rows] = True


def _decide(arms: Sequence[SimulatedArm], in_order: Sequence[SimulatedArm], rows: Ints) -> None:
    for arm in arms:
        has_news, has_dlts = arm.publish(rows)
        _tell(arms, rows[has_news])
        for other in (each for each in arms if each is not arm):
            other.is_in_doubt[rows[has_dlts]] = True
    for arm in in_order:
        ended = arm.decide(rows)
        _tell(arms, np.concatenate([ended, arm.conclude(rows), arm.look(rows)]))
    # Arms that only wait for each other would wait for ever.
    waits = [each.is_gated[rows] & ~each.has_news[rows] & each.is_escalating(rows) for each in arms]
    idle = [own | ~each.is_busy(rows) for own, each in zip(waits, arms, strict=True)]
    if len(stuck := rows[np.all(idle, axis=0) & np.any(waits, axis=0)]):
        assert not arms[0].others.has_ended[stuck].all(axis=1).any(), "An arm waits for nothing"
        arms[0].others.has_ended[stuck] = True
        _tell(arms, stuck)


def _enrol(arms: Sequence[SimulatedArm], shares: Sequence[float], rows: Ints) -> Flags:
    """Give each trial's arrival to an arm. Says who was enrolled."""
    chosen, fewest = np.full(len(rows), _NOBODY), np.full(len(rows), _MOST)
    own = picked(shares, arms[0].pending.sorting_uniforms(rows, _ARM_LOT)) if shares else None
    for position, arm in enumerate(arms):
        patients = arm.patients(rows)
        takes = arm.has_seat(rows) & (patients < fewest if own is None else own == position)
        chosen[takes], fewest[takes] = position, patients[takes]
    for position, arm in enumerate(arms):
        arm.enrol(rows[chosen == position])
    enters = chosen != _NOBODY
    for position, arm in enumerate(arms):
        if arm.design.backfill:
            is_spare = ~enters & (True if own is None else own == position)
            enters[is_spare] = arm.backfill(rows[is_spare])
    return enters


def run_arms(
    designs: Sequence[Design],
    patients: Sequence[VirtualPatients],
    count: int,
    cancelled: Cancelled,
) -> list[SimulatedArm]:
    """The first `count` trials, to their ends. `designs` has one design as each arm runs it."""
    arms: list[SimulatedArm] = []
    for design, own in zip(designs, patients, strict=True):
        arms.append(SimulatedArm(design, own, count, arms[0] if arms else None))
    for arm in arms:
        if (gate := arm.design.gate) and gate.leader:
            arm.leader = arms[gate.leader.position]
    stated = arms[0].place.within.arms
    shares = shares_of([each.share for each in stated]) * any(each.share for each in stated)
    rows, in_order = np.arange(count), [arms[each] for each in leaders_first(stated)]
    while not cancelled():
        _decide(arms, in_order, rows)
        if not len(rows := rows[np.any([each.is_busy(rows) for each in arms], axis=0)]):
            return arms
        arms[0].pending.await_arrival(rows, was_turned_away=~_enrol(arms, shares, rows))
    raise CancelledError
