"""Time-to-event BOIN.

Suppose n patients have finished with y DLTs, and q more have been watched for F windows in all.
BOIN's boundaries are applied to y/(n + F). By imputation they are applied to [y + (q − F)
s/(1 − s)]/(n + q), with s = (y + φ/2)/(n + 1).

Yuan et al., Clin Cancer Res 2018;24:4921. Lin and Yuan, Biostatistics 2020;21:807.
"""

from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from engine.common.arrays import NO_DOSE, SLACK, Flags, Floats, Ints
from engine.common.formulas import Formula
from engine.common.wording import counted, percent
from engine.designs.core import literature
from engine.designs.core.about import About, Purpose
from engine.designs.core.decisions import Conclusions, Decisions, Estimates, Stop
from engine.designs.core.details import Detail
from engine.designs.core.draws import only
from engine.designs.core.needs import Needs
from engine.designs.core.trials import Trials, at
from engine.designs.methods.interval.boin import Boin, BoinText
from engine.designs.methods.interval.parts.design import IntervalSettings
from engine.designs.methods.parts.conflict import DOWN, STAY
from engine.designs.rules.titration import titration_setting
from engine.study.declared import Kind, Setting
from engine.study.values import Flag, Share


class TiteBoinSettings(IntervalSettings):
    format_1_keys = ("stop_at_patients",)

    titration: Annotated[Flag, titration_setting(advanced=True)] = False
    max_pending: Annotated[
        Share,
        Field(lt=1),
        Setting(
            Kind.RATE,
            "Largest share still being watched at a decision",
            "If more of the patients at the current dose are pending, enrolment pauses.",
        ),
    ] = 0.5
    pending_estimate: Annotated[
        Literal["effective_size", "imputation"],
        Setting(
            Kind.CHOICE,
            "How a pending patient counts",
            "As part of a patient without a DLT, or as a whole patient whose outcome is predicted.",
            advanced=True,
            choices={"effective_size": "Effective size", "imputation": "Imputation"},
        ),
    ] = "effective_size"


def _pending_among(trials: Trials, among: Flags) -> tuple[Ints, Any]:
    """How many are pending at some doses, and their days watched in all."""
    history = trials.history
    if history.pending is None or history.followup is None:
        return np.zeros(len(trials), np.intp), np.zeros(len(trials))
    places = np.flatnonzero(history.pending)
    trial = places // history.pending.shape[1]
    here = among[trial, history.dose.take(places)]
    days = history.followup.take(places[here])
    return np.bincount(trial[here], minlength=len(trials)), np.bincount(
        trial[here], days, len(trials)
    )


def _pending_here(trials: Trials) -> tuple[Ints, Any]:
    return _pending_among(trials, only(trials.current, trials.patients.shape[1]))


def _watched_here(trials: Trials, pending: Ints) -> Ints:
    """Those of the current dose's pending patients who have not left."""
    return pending if trials.history.left is None else at(trials.watched_by_dose(), trials.current)


class TiteBoin(Boin):
    """Its shared steps are given trials in which the pending count as free of DLT."""

    settings: TiteBoinSettings
    Settings: ClassVar[type[TiteBoinSettings]] = TiteBoinSettings
    needs = Needs(pending=True, pending_as_clear=True)

    def rate(self, counted_trials: Trials) -> Floats:
        """The DLT rate at the current dose, allowing for pending patients. NaN if too many are."""
        (patients, dlts), (pending, days) = (
            counted_trials.counts_at(counted_trials.current),
            _pending_here(counted_trials),
        )
        watched = _watched_here(counted_trials, pending)
        is_early = (watched > self.settings.max_pending * patients + SLACK) | (pending == patients)
        return self._allowing_for(np.where(is_early, np.nan, patients), dlts, pending, days)

    def _allowing_for(self, patients: Floats, dlts: Ints, pending: Ints, days: Floats) -> Floats:
        known, watched = patients - pending, days / self.plan.timing.dlt_window
        if self.settings.pending_estimate == "effective_size":
            return dlts / (known + watched)
        risk = (dlts + self.plan.target / 2) / (known + 1)
        return (dlts + (pending - watched) * risk / (1 - risk)) / patients

    def _move_for(self, rate: Floats, patients: Ints, dlts: Ints) -> Ints:
        move = self.move_at(rate)
        if self.settings.pending_estimate == "imputation":
            move[(move == DOWN) & (dlts <= (self.plan.target + SLACK) * patients)] = STAY
        return move

    def move_in(self, trials: Trials) -> Ints:
        return self._move_for(self.rate(trials), *trials.counts_at(trials.current))

    def pooled_move(self, trials: Trials, among: Flags) -> Ints:
        patients, dlts = ((each * among).sum(axis=1) for each in (trials.patients, trials.dlts))
        pending, days = _pending_among(trials, among)
        judged = np.where(patients > pending, patients, np.nan)
        return self._move_for(self._allowing_for(judged, dlts, pending, days), patients, dlts)

    def own_moves(self, trials: Trials) -> Ints:
        doses = np.arange(self.doses)
        each_dose = (np.broadcast_to(doses == dose, trials.patients.shape) for dose in doses)
        return np.transpose([self.pooled_move(trials, each) for each in each_dose])

    def retreats(self, trials: Trials, wanted: Ints) -> Flags:
        return super().retreats(trials.with_pending_as_clear(), wanted)

    def _waits(self, counted_trials: Trials, closed: Flags) -> Flags:
        current, pending = counted_trials.current, _pending_here(counted_trials)[0]
        rate = self.rate(counted_trials)
        falls = self._move_for(rate, *counted_trials.counts_at(current)) == DOWN
        return (
            (_watched_here(counted_trials, pending) > 0)
            & ~at(closed, current)
            & (np.isnan(rate) | (current == 0) & falls)
        )

    def propose(self, trials: Trials) -> Decisions:
        trials = trials.with_pending_as_clear()
        decisions = super().propose(trials)
        waits = self._waits(trials, decisions.closed) & (trials.current != NO_DOSE)
        decisions.next_dose[waits], decisions.stop[waits] = NO_DOSE, Stop.NOT_YET
        return decisions

    def select(self, trials: Trials) -> Conclusions:
        counted_trials, history = trials.with_pending_as_clear(), trials.history
        if history.left is None or history.followup is None:
            return super().select(counted_trials)
        # A patient who has left stays a part of a patient.
        unwatched = np.zeros(trials.patients.shape)
        trial, place = np.nonzero(history.left & ~trials.known() & (history.dose != NO_DOSE))
        shares = 1 - history.followup[trial, place] / self.plan.timing.dlt_window
        np.add.at(unwatched, (trial, history.dose[trial, place]), shares)
        closed = self.closed(counted_trials.patients, trials.dlts)
        return self.conclusions_from(counted_trials.patients - unwatched, trials.dlts, closed)

    def clears_for_backfill(self, trials: Trials) -> Flags:
        known = replace(trials, history=replace(trials.history, pending=None))
        return super().clears_for_backfill(known)

    def estimate(self, trials: Trials) -> Estimates:
        trials = trials.with_pending_as_clear()
        is_unused = at(self.closed(trials.patients, trials.dlts), trials.current) | (
            trials.current == NO_DOSE
        )
        return Estimates({}, {}, {"current_rate": np.where(is_unused, np.nan, self.rate(trials))})


class TiteBoinText(BoinText):
    method: TiteBoin
    about = About(
        title="TITE-BOIN",
        full_name="Time-to-event Bayesian optimal interval design",
        summary=(
            "BOIN that counts patients who are still being watched, so enrolment seldom pauses."
        ),
        assumes="that toxicity rises with dose, and that DLTs are spread over the whole window.",
        rank=25,
        purpose=Purpose.LATE,
        rationale=(
            "It aims at a stated DLT rate without a dose-toxicity model, and uses patients who "
            "are still being watched, so that late toxicity seldom halts enrolment."
        ),
        references=(literature.TITE_BOIN, literature.EFFECTIVE_SIZE),
        suggested_for=("late",),
    )
    settings: TiteBoinSettings

    def reason(self, trial: Trials, decision: Decisions) -> str:
        return super().reason(trial.with_pending_as_clear(), decision)

    def record_in_words(self, trial: Trials) -> str:
        if not (pending := _pending_here(trial)[0][0]):
            return super().record_in_words(trial)
        if np.isnan(self.method.rate(trial)[0]):
            seen = super().record_in_words(trial)
            return f"{seen}, but {pending} of them had only a part of the DLT window"
        rate = percent(self.method.rate(trial)[0], 1)
        who = "still being watched" if trial.history.left is None else "watched only in part"
        seen = super().record_in_words(trial)
        return f"{seen} so far. Allowing for {pending} {who}, the rate is {rate}"

    def wait_in_words(self, trial: Trials) -> str:
        trial = trial.with_pending_as_clear()
        if not np.isnan(self.method.rate(trial)[0]):
            return "the lowest dose looks too toxic, and some of its outcomes are still to come."
        current = trial.current[0]
        patients = counted(trial.patients[0, current], "patient")
        return (
            f"the DLT outcome is still awaited for {trial.watched_by_dose()[0, current]} of "
            f"{patients} at {self.label(current)}."
        )

    def move_in_words(self) -> str:
        rate = "counts as part of a patient with no DLT, by the share of the window that has passed"
        if self.settings.pending_estimate == "imputation":
            rate = (
                "counts by their predicted chance of a DLT in the rest of the window. The dose "
                "falls only if the DLTs already seen put the rate above the target"
            )
        return (
            f"{super().move_in_words()} In that rate, a patient who is still being watched "
            f"{rate}. Enrolment pauses while more than {percent(self.settings.max_pending)} of the "
            "patients at the current dose are still being watched. It also pauses if the rule "
            "would go down from the lowest dose while anyone there is. In closing a dose, such "
            "patients count as free of DLT. The decision table holds once every outcome at the "
            "current dose is known."
        )

    def move_details(self) -> list[Detail]:
        rate = [Formula("{y}/{n + F}")]
        if self.settings.pending_estimate == "imputation":
            rate = [Formula("{y + (q − F) s/(1 − s)}/{n + q}"), Formula("s = {y + φ/2}/{n + 1}")]
        return [
            *super().move_details(),
            "Suppose that q more patients at the current dose are still being watched. Let F be "
            "their days of follow-up, added up and divided by the length of the window. This rate "
            "then takes the place of y/n:",
            *rate,
        ]


METHOD, TEXT = TiteBoin, TiteBoinText
