"""What a design does in the middle of a cohort, judged by the best that could still happen.

The advice asks this of one trial, and a simulation of the trial as it is run asks it of a batch.
"""

from dataclasses import dataclass, replace
from enum import IntEnum, auto
from functools import cached_property, partial
from typing import Any

import numpy as np

from engine.common.arrays import BY_PATIENT, NO_DOSE, Flags, Floats, Ints
from engine.designs.core.abilities import DosesBySubgroup
from engine.designs.core.decisions import Decisions, Stop
from engine.designs.core.draws import any_of, only
from engine.designs.core.lowering import highest_below
from engine.designs.core.regimen import dose_by_lot
from engine.designs.core.trials import Trials, at
from engine.designs.design import Design
from engine.designs.rules.own_rules.conditions import Moment
from engine.designs.rules.own_rules.steps import OwnSizes, OwnStops, key_of
from engine.patients.traits import RESPONSE


class Course(IntEnum):
    """What is done about an open cohort, before the safety net has its say."""

    FILL = auto()
    FILL_MIXED = auto()
    """The empty seats are filled with doses that depend on the patient."""
    WAIT = auto()
    STOP_TODAY = auto()
    """A rule of the protocol stops the trial on the known outcomes."""
    STOP_AT_BEST = auto()
    WAIT_TO_LEAVE = auto()
    AS_IF_COMPLETE = auto()
    """The design's decision on the known outcomes stands."""
    NONE_LEFT = auto()
    LEAVE = auto()


def leaves_for_toxicity(design: Design, trials: Trials, proposed: Decisions) -> Flags:
    """Whether each trial's dose is closed for toxicity, or the design goes down for that."""
    current = trials.current_or(design.start)
    options = only(np.maximum(proposed.next_dose, NO_DOSE), design.doses)
    if proposed.candidates is not None:
        options = options | proposed.candidates
    falls = any_of(options) & ~any_of(options & ~design.order.below.take(current, axis=0))
    if len(rows := np.flatnonzero(falls)):
        falls[rows] = design.method.falls_for_toxicity(design.as_seen(trials.take(rows)))
    return falls | at(proposed.too_toxic, current)


def at_best(design: Design, trials: Trials, dose: Ints, seats: Ints, *, responds: bool) -> Trials:
    """The trials with no DLT in the empty seats, nor in any outcome that the design waits for.

    Their histories must have room for the seats. If `responds`, all of these patients respond.
    """
    history, place = (
        replace(trials.history),
        np.arange(trials.history.dose.shape[1], dtype=np.int16),
    )
    first = trials.enrolled.astype(np.int16)[:, None]
    is_new = (place >= first) & (place < first + seats.astype(np.int16)[:, None])
    history.dose = np.where(is_new, dose.astype(np.int8)[:, None], history.dose)
    cleared, patients = is_new, trials.patients + only(dose, design.doses) * seats[:, None]
    if history.pending is not None and not design.needs.pending:
        is_awaited = (
            history.pending if history.awaited is None else history.pending | history.awaited
        )
        if design.backfill and history.backfill is not None:
            is_awaited = is_awaited & ~history.backfill
        cleared = is_new | is_awaited
        patients = patients + history.by_dose(history.pending & is_awaited, design.doses)
    for key in ("dlt", "backfill", "response"):
        if (flags := getattr(history, key)) is not None:
            setattr(history, key, flags & ~is_new)
    if responds and history.response is not None:
        history.response = history.response | cleared
    for trait in (each for each in design.needs.traits if each != RESPONSE):
        values = getattr(history, trait.in_history)
        # Those who are yet to come take the last patient's characteristics.
        last = values[np.arange(len(trials)), np.maximum(trials.enrolled - 1, 0)][:, None]
        where = is_new.reshape(*is_new.shape, *[1] * (values.ndim - 2))
        usual = last if trait.at_best is None else trait.at_best
        setattr(history, trait.in_history, np.where(where, usual, values))
    unsettled: Any = np.zeros((len(trials), 1), bool)
    if history.pending is not None:
        unsettled = history.pending = history.pending & ~cleared
    if history.awaited is not None:
        history.awaited = history.awaited & ~cleared
        unsettled = unsettled | history.awaited
    if history.followup is not None:
        history.followup = np.where(cleared & ~history.dlt, np.inf, history.followup)
    may_be_pending = design.needs.pending or design.backfill
    return replace(
        trials,
        history=history,
        patients=patients.astype(np.int16),
        pending=unsettled.sum(axis=1) if may_be_pending else np.zeros(len(trials), np.intp),
        enrolled=trials.enrolled + seats,
        current=np.where(seats > 0, dose, trials.current),
        memory=None,
        cohort=None if trials.cohort is None else trials.cohort + seats,
    )


def supposing(design: Design, hoped: Trials) -> Decisions:
    """The proposal on supposed outcomes. The protocol's own stops and a gate go by known ones."""
    if left_out := [each for each in (design.rule(OwnStops), design.gate) if each]:
        design = replace(design, rules=tuple(each for each in design.rules if each not in left_out))
    return design.propose(hoped)


def own_seats(design: Design, hoped: Trials) -> Ints:
    """The empty seats of a method that fills its own cohorts, once no outcome is awaited.

    Its rule asks for less than a whole cohort just when one is part filled.
    """
    wanted = supposing(design, hoped)
    stays = (wanted.stop == Stop.NOT_YET) & (wanted.next_dose == hoped.current)
    return wanted.cohort_size % design.largest_cohort * stays


def must_wait(design: Design, trials: Trials) -> Flags:
    return (design.awaited(trials) > 0) & (not design.needs.pending)


def is_open(design: Design, trials: Trials, seats: Ints) -> Flags:
    """The trials that the design's decision on the known outcomes cannot speak for."""
    if design.fills_own_cohorts:
        # Its rule covers empty seats and waiting, but not both at once.
        return (seats > 0) & must_wait(design, trials)
    return (seats > 0) | must_wait(design, trials)


@dataclass(frozen=True)
class OpenCohort:
    """The last cohort of each of some trials, with empty seats or with outcomes to wait for."""

    design: Design
    trials: Trials
    dose: Ints
    seats: Ints
    lots: Floats | None
    """The uniforms for the decision that is due once the seats are filled."""

    def _hoped(self, *, responds: bool) -> Trials:
        hoped = at_best(self.design, self.trials, self.dose, self.seats, responds=responds)
        hoped.uniforms = self.lots
        return hoped

    @cached_property
    def hoped(self) -> Trials:
        return self._hoped(responds=False)

    @cached_property
    def _if_all_respond(self) -> tuple[Trials, Decisions]:
        hoped = self._hoped(responds=True)
        return hoped, supposing(self.design, hoped)

    @cached_property
    def then(self) -> Decisions:
        """What the design would do if nothing more went wrong in this cohort."""
        return supposing(self.design, self.hoped)

    @cached_property
    def _leaves(self) -> Flags:
        design, then = self.design, self.then
        leaves = (self.dose != NO_DOSE) & leaves_for_toxicity(design, self.hoped, then)
        if design.needs.response and (in_doubt := leaves & ~at(then.too_toxic, self.dose)).any():
            # If responses could keep it here, then toxicity alone is not the cause.
            leaves &= ~in_doubt | leaves_for_toxicity(design, *self._if_all_respond)
        return leaves

    @cached_property
    def today(self) -> Moment:
        """The known outcomes. The next dose is the current one, unless that is left today."""
        design, dose, seen = self.design, self._way_down(), self.design.as_seen(self.trials)
        moves = self._leaves & (dose >= 0) & ~must_wait(design, self.trials)
        lower = design.view.narrow_doses(np.where(moves, dose, NO_DOSE))
        return Moment(design.method, seen, np.where(moves, lower, seen.current))

    @cached_property
    def own_stops(self) -> dict[int, Flags]:
        """The trials that each of the protocol's own rules stops today, by its position."""
        rule = self.design.rule(OwnStops)
        return rule.holding(self.today) if rule else {}

    @property
    def stops_today(self) -> Flags:
        return np.logical_or.reduce([np.zeros(len(self.trials), bool), *self.own_stops.values()])

    @property
    def stops(self) -> Flags:
        return self.stops_today | (self.then.stop == Stop.TOO_TOXIC)

    @cached_property
    def is_lost(self) -> Flags:
        """Whether toxicity takes each trial from this dose, even at best."""
        return self._leaves | self.stops

    @property
    def halts(self) -> Flags:
        """The trials whose next seat may not simply be filled as the cohort began."""
        design, found = self.design, self.is_lost
        if design.guards:
            found = found | at(design.forbidden(self.trials), self.dose)
        if design.doses_by_subgroup:
            # A DLT can lower the dose of some kinds of patient, and not of others.
            history, first = self.trials.history, self.hoped.enrolled - design.largest_cohort
            found = found | any_of(
                history.dlt & (np.arange(history.dlt.shape[1]) >= first[:, None])
            )
        return found

    def verdict(self, plain: Decisions) -> "Verdict":
        """`plain` is the design's decision on the known outcomes."""
        course, dose = self._courses(plain), self._way_down()
        course[(course == Course.LEAVE) & (dose == NO_DOSE)] = Course.NONE_LEFT
        made = plain.take(np.arange(len(course)))
        if made.candidates is None:
            made.candidates = only(np.maximum(made.next_dose, NO_DOSE), self.design.doses)
        self._fill(made, plain, course)
        self._wait_or_stop(made, plain, course)
        self._leave(made, plain, course == Course.LEAVE, dose)
        made.fills = np.isin(course, (Course.FILL, Course.FILL_MIXED))
        return Verdict(self, course, made, self._within_net(made, plain))

    def _courses(self, plain: Decisions) -> Ints:
        design, lost, then = self.design, self.is_lost, self.then
        both_end = (plain.stop != Stop.NOT_YET) & (then.stop != Stop.NOT_YET)
        cases = {
            Course.STOP_TODAY: self.stops_today,
            Course.STOP_AT_BEST: self.stops,
            Course.WAIT_TO_LEAVE: lost & must_wait(design, self.trials),
            Course.AS_IF_COMPLETE: lost & (both_end | design.fills_own_cohorts),
            Course.LEAVE: lost,
            Course.FILL: self.seats > 0,
        }
        return np.select(list(cases.values()), list(cases), Course.WAIT)

    @property
    def goes_down_at_best(self) -> Flags:
        wanted = self.then.next_dose
        return (wanted >= 0) & self.design.order.below[self.dose, wanted]

    def _way_down(self) -> Ints:
        """No dose is raised on outcomes that nobody has seen."""
        design, dose = self.design, self.then.next_dose.copy()
        if len(rows := np.flatnonzero(self._leaves & ~self.goes_down_at_best)):
            here = self.dose[rows]
            among = design.order.below[here] & ~self.then.closed[rows] & design.usable
            dose[rows] = highest_below(design.order, here, among, self.trials.patients[rows])
        return dose

    def _fill(self, made: Decisions, plain: Decisions, course: Ints) -> None:
        design, fills = self.design, course == Course.FILL
        made.replace_with(fills, self.dose, self.seats)
        for row in np.flatnonzero(fills).tolist() if design.doses_by_subgroup else ():
            if self._fill_mixed(made, plain, row):
                course[row], fills[row] = Course.FILL_MIXED, False
        # The doses below are closed only by way of this one, which the rest could still clear.
        may_clear = (fills & at(plain.too_toxic, self.dose))[:, None] & ~self.then.too_toxic
        made.closed &= ~(design.order.at_or_below[self.dose] & may_clear)

    def _fill_mixed(self, made: Decisions, plain: Decisions, row: int) -> bool:
        design, rows = self.design, np.array([row])
        assert isinstance(design.method, DosesBySubgroup)
        assert made.regimens is not None
        assert made.candidates is not None
        so_far = at_best(design, self.trials.take(rows), rows * 0, rows * 0, responds=False)
        regimen = design.method.rest_of_mixed_cohort(
            so_far, self.then.take(rows), partial(supposing, design)
        )
        if regimen is not None:
            common = regimen.common
            made.next_dose[row] = BY_PATIENT if common is None else dose_by_lot(common, 0)
            made.regimens[row], made.candidates[row] = regimen, regimen.doses
            made.closed[row] = plain.closed[row]
        return regimen is not None

    def _wait_or_stop(self, made: Decisions, plain: Decisions, course: Ints) -> None:
        design, then = self.design, self.then
        stops = {
            Course.WAIT: Stop.NOT_YET,
            Course.WAIT_TO_LEAVE: Stop.NOT_YET,
            Course.STOP_TODAY: Stop.NOT_YET,
            Course.STOP_AT_BEST: Stop.TOO_TOXIC,
            Course.NONE_LEFT: Stop.FUTILE,
        }
        for each, stop in stops.items():
            if (these := course == each).any():
                made.replace_with(these, NO_DOSE, 0, stop)
                if each != Course.WAIT:
                    made.closed |= then.too_toxic & these[:, None]
        # Where every dose is closed, some may yet clear as the trial waits.
        waits = np.isin(course, (Course.WAIT, Course.WAIT_TO_LEAVE))
        waits &= ~any_of(design.usable & ~made.closed)
        made.closed[waits] = then.closed[waits]
        if self.own_stops:
            made.stop_for_toxicity(course == Course.STOP_TODAY)
            made.acted.update({key_of(at): holds for at, holds in self.own_stops.items()})

    def _begin(self, made: Decisions, plain: Decisions, begins: Flags, dose: Ints) -> None:
        """Begin a cohort at a lower dose. Its size is the design's own, if that gives the dose."""
        design, rows = self.design, np.flatnonzero(begins)
        these, size = self.trials.take(rows), np.zeros(len(dose), np.intp)
        size[rows] = np.minimum(design.size_at(these, dose[rows]), design.room_in(these))
        made.replace_with(begins, dose, np.where(plain.offers(dose), plain.cohort_size, size))
        if (rule := design.rule(OwnSizes)) is not None:
            seen, own = design.as_seen(self.trials), design.view.narrow_doses(dose)
            acted = rule.sizes(seen, own, design.method.size_at(seen, own), begins)[1]
            for position, has_acted in acted.items():
                made.acted[key_of(position)] = made.acted_by(key_of(position)) | has_acted

    def _leave(self, made: Decisions, plain: Decisions, leaves: Flags, dose: Ints) -> None:
        if not leaves.any():
            return
        order, then = self.design.order, self.then
        self._begin(made, plain, leaves, dose)
        closed = (plain.closed | then.too_toxic) & ~(order.at_or_below[dose] & ~then.closed)
        made.closed[leaves] = closed[leaves]
        if then.candidates is not None and made.candidates is not None:
            is_drawn = leaves & at(then.candidates, dose)
            made.candidates[is_drawn] = (then.candidates & order.below[self.dose] & ~closed)[
                is_drawn
            ]

    def _within_net(self, made: Decisions, plain: Decisions) -> Decisions:
        """The safety net and an arm's gate go by the known outcomes, and hope for nothing."""
        design, view = self.design, self.design.view
        if not design.guards or not len(rows := np.flatnonzero(made.next_dose != NO_DOSE)):
            return made
        these, held = view.narrow_decisions(made.take(rows)), made.take(np.arange(len(made.stop)))
        seen = design.as_seen(self.trials.take(rows))
        for guard in design.guards:
            guard.apply(seen, these)
        held.put(rows, view.widen(these))
        is_by_patient = (made.next_dose == BY_PATIENT) & (held.next_dose != NO_DOSE)
        has_changed = (held.next_dose != made.next_dose) & ~is_by_patient
        waits = has_changed & (must_wait(design, self.trials) | held.wait)
        stops, stop = has_changed & ~waits & (held.stop != Stop.NOT_YET), held.stop.copy()
        held.replace_with(waits | stops, NO_DOSE, 0, stop * stops)
        if (falls := has_changed & ~waits & ~stops).any():
            self._begin(held, plain, falls, held.next_dose.copy())
        held.fills = made.fills & ~has_changed if made.fills is not None else None
        return held


@dataclass(frozen=True)
class Verdict:
    cohort: OpenCohort
    course: Ints
    before_net: Decisions
    decisions: Decisions

    @property
    def is_held_by_net(self) -> Flags:
        """Whether the net has changed the dose, unless that still depends on the patient."""
        before, after = self.before_net.next_dose, self.decisions.next_dose
        return (before != after) & ((before != BY_PATIENT) | (after == NO_DOSE))
