"""The final report: what was planned, who was treated, what was found and what was decided."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np

from engine.common.wording import counted, day_in_words, listed, sentences
from engine.conduct.advice import Consultation, consult
from engine.conduct.alerts import Alert
from engine.conduct.what_if import WhatIf
from engine.designs.core.decisions import Stop
from engine.designs.design import Design
from engine.patients.course import PatientCycles
from engine.patients.real import PatientList
from engine.report.advice_words import second_stage_tables, subgroup_table
from engine.report.blocks import (
    Block,
    CaptionedTable,
    Figure,
    Heading,
    Paragraph,
    Report,
    Subject,
)
from engine.report.final_methods import Methods
from engine.report.patient_flow import PatientFlow
from engine.report.standing import Closure, rate_in_words, seen_at, sought
from engine.report.trial_history import changes_table, events_of, history_table
from engine.report.trial_tables import (
    dlt_listing,
    evidence,
    responses,
    selection_in_words,
    table_of,
)
from engine.study.model import Study
from resources import __version__

_TRIAL_NUMBER = re.compile(r"(?!.*[^\W\d_]{4})(?!.*\d{7})(?=.*\d)[\w./-]{1,14}")
"""An ID with a digit, and with neither a word nor as long a number as a hospital's."""
_OF_THE_RECORD = ("record_edited", "dlt_left_out", "unconfirmed_list")
_ENDINGS = {
    Stop.MAX_PATIENTS: "it had its planned number of patients",
    Stop.TOO_TOXIC: "the design stopped it for toxicity",
    Stop.SETTLED: "the design had settled on a dose",
    Stop.RULE_COMPLETE: "the design's own rule ended it",
    Stop.FUTILE: "the design had no acceptable dose left",
    Stop.NOT_OPENED: "its gate permitted no dose",
}


def by_trial_number(patients: PatientList) -> PatientList:
    """The list with nothing but a trial number for each. If any ID is not one, all are numbered."""
    rows = patients.patients
    are_numbers = all(_TRIAL_NUMBER.fullmatch(each.name.strip()) for each in rows)
    numbered = (
        replace(each, name=each.name.strip() if are_numbers else str(at), row=None)
        for at, each in enumerate(rows, start=1)
    )
    return replace(patients, patients=tuple(numbered))


def title_of(study: Study, *, is_final: bool) -> str:
    kind, title = "Final report" if is_final else "Interim report", study.title.strip()
    return f"{kind}: {title[:90]}" if title else kind


def opening(day: date, closed_on: str) -> Iterator[Block]:
    """`closed_on` is empty while the trial is open."""
    dated = f"Data as of {day_in_words(day)}."
    if closed_on:
        dated = f"The trial was closed on {day_in_words(closed_on)}."
    else:
        text = "Interim: the team has not closed the trial, so these results may still change."
        yield Paragraph(text, is_alert=True)
    draft = "The text is a draft, for the investigators to check and complete."
    yield Paragraph(f"{dated} Prepared with Dosecraft {__version__}. {draft}", is_small=True)
    yield Heading("Summary")


@dataclass(frozen=True)
class FinalReport:
    study: Study
    patients: PatientList
    consulted: Consultation
    day: date

    @classmethod
    def of(
        cls, study: Study, patients: PatientList, design: str | None, day: date
    ) -> "FinalReport":
        numbered = by_trial_number(patients)
        return cls(study, numbered, consult(study, numbered, design, {}), day)

    @property
    def design(self) -> Design:
        return self.consulted.data.design

    @cached_property
    def closure(self) -> Closure | None:
        return Closure.of(self.consulted)

    @cached_property
    def flow(self) -> PatientFlow:
        return PatientFlow.of(self.consulted)

    def report(self) -> Report:
        methods, closed = Methods(self.study, self.consulted.design), self.closure
        blocks = [
            *opening(self.day, closed.entry.dated if closed else ""),
            *self._summary(),
            *methods.blocks(),
            *self.findings(),
            *(CaptionedTable("Amendments", *each) for each in changes_table(self.study)),
            *self.sensitivity(),
            *methods.references(),
        ]
        return Report(title_of(self.study, is_final=bool(closed)), self.consulted.design, blocks)

    def findings(self) -> Iterator[Block]:
        for part in (self._flow, self._results, self._decisions):
            yield from part()

    def conclusion(self) -> str:
        consulted, name = self.consulted, sought(self.design)
        if self.closure:
            return self.closure.in_words(consulted)
        doses = np.flatnonzero(consulted.selected)
        lead = f"If the {self.study.noun} ended now, the design would select"
        found = "; and ".join([seen_at(consulted, dose) for dose in doses.tolist()] or ["no dose"])
        lead = "The design selects" if consulted.advice.stop else lead
        return f"{lead} {found}. No {name} has been declared."

    def counts(self) -> str:
        everyone = self.flow.everyone
        in_first = " in the first cycle" * (self.study.timing.cycles > 1)
        doses = counted(len(self.flow.doses), self.design.plan.grid.noun)
        return sentences(
            f"The {self.study.noun} treated {counted(everyone.treated, 'patient')} at {doses}.",
            f"Of the {everyone.evaluable} evaluable for a DLT, {everyone.dlts} had one{in_first}.",
            self._later_dlts(),
            everyone.pending and f"An outcome is still pending for {everyone.pending}.",
        )

    def _later_dlts(self) -> str:
        named, timing = self.consulted.roster.named, self.study.timing
        late, early = (sum(getattr(e, key) for e in named) for key in ("late_dlt", "step_up_dlt"))
        risen = sum(PatientCycles(each, timing).rises > 0 for each in named)
        return sentences(
            timing.cycles > 1 and f"In later cycles, {counted(late, 'patient')} had a DLT.",
            risen and f"The dose was raised for {counted(risen, 'patient')}.",
            self.study.step_up
            and f"Before the first full dose, {counted(early, 'patient')} had a DLT.",
        )

    def _summary(self) -> Iterator[Block]:
        by_dose = [
            f"{e.dlts} of {e.evaluable} at {e.label}" for e in self.flow.doses if e.evaluable
        ]
        first = "first-cycle " * (self.study.timing.cycles > 1)
        amendments = len(self.study.trial.amendments)
        yield Paragraph(
            sentences(
                f"The design was {self.design.about.in_full}.",
                amendments and f"The protocol had {counted(amendments, 'amendment')}.",
                self.counts(),
                by_dose and f"The {first}DLTs by dose were {listed(by_dose)}.",
            )
        )
        yield Paragraph(self.conclusion())
        yield from (Paragraph(each.text, is_alert=True) for each in self.alerts())

    def alerts(self) -> list[Alert]:
        """Those about a next dose have no place here, but those about the selection do."""
        consulted, lead = self.consulted, "The team declared" * bool(self.closure)
        chosen = consulted.selected
        if self.closure:
            chosen = np.isin(np.arange(len(chosen)), (self.closure.mtd, self.closure.phase_two))
        found = consulted.opinion.on(
            chosen & False, chosen, has_ended=consulted.advice.stop, lead=lead
        )
        return [*found, *(each for each in consulted.advice.alerts if each.code in _OF_THE_RECORD)]

    def _flow(self) -> Iterator[Block]:
        yield Heading("Patient flow")
        yield Figure("The flow of patients.", Subject.PATIENT_FLOW)
        yield CaptionedTable("Patient flow", "Patients by dose.", self.flow.table())

    def _course(self) -> str:
        consulted, everyone, patients = self.consulted, self.flow.everyone, self.patients.patients
        days = sorted(each.first_dose for each in patients if each.first_dose)
        span = " to ".join(map(day_in_words, days[:1] + days[-1:]))
        ending = Stop(consulted.own_step.decision.stop[0])
        return sentences(
            len(days) == everyone.treated > 1 and f"First doses were given from {span}.",
            self.counts(),
            everyone.left_out
            and f"Another {everyone.left_out} could not be evaluated: {everyone.reasons}.",
            ending
            and not consulted.status.looks
            and f"The {self.study.noun} ended because {_ENDINGS[ending]}.",
            consulted.advice.stop and not ending and f"The team ended the {self.study.noun} early.",
        )

    def _response(self) -> str:
        seen = [each.response for each in self.patients.patients if each.response is not None]
        if not seen:
            return ""
        rate = rate_in_words(len(seen), sum(seen))
        return f"Of the {len(seen)} assessed for response, {sum(seen)} responded ({rate})."

    def _results(self) -> Iterator[Block]:
        consulted = self.consulted
        yield Heading("Results")
        yield Paragraph(self._course())
        yield Paragraph(sentences(self.conclusion(), self._against_the_design(), self._response()))
        yield from evidence(consulted, is_final=True)
        if subgroups := subgroup_table(self.design.plan.grid, consulted.advice):
            table = table_of(("Subgroup", "Dose"), [[row[0], row[2]] for row in subgroups.rows])
            yield CaptionedTable("Subgroups", "The dose selected for each subgroup.", table)
        if consulted.patients:
            yield Figure("The DLT rate seen and estimated at each dose.", Subject.BELIEF)
            yield Figure("Each patient's dose and outcome.", Subject.TIMELINE)
        yield from dlt_listing(consulted)
        yield from responses(consulted)
        if later := second_stage_tables(consulted):
            yield Heading("The second stage", 2)
            yield Paragraph(consulted.own_step.reason)
            for at, each in enumerate(later.items(), start=1):
                yield CaptionedTable(f"Second stage {at}", *each)

    def _against_the_design(self) -> str:
        if (closure := self.closure) is None:
            return ""
        own, reason = self.consulted.status.conclusion.doses[0], closure.entry.reason.strip()
        agrees = own[closure.mtd] if closure.mtd >= 0 else not own.any()
        selected = selection_in_words(self.consulted, "no dose")
        return sentences(
            f"The design{', too,' if agrees else ' itself'} selects {selected}.",
            reason and f"The team's reason was: “{reason.rstrip('.')}”.",
        )

    def _decisions(self) -> Iterator[Block]:
        events, cohorts = events_of(self.consulted), self.consulted.past_cohorts
        departures = [each for cohort in cohorts for each in cohort.departures]
        # An early closing follows a recorded stop, which has been counted.
        overruled = sum(each.overrules for each in self.study.trial.log if each.action != "finish")
        against = counted(overruled, "decision") if overruled else "no decision"
        unjudged = sum(not (each.is_judged or each.opening) for each in cohorts)
        is_faithful = all(each.is_judged for each in cohorts) and not departures
        yield Heading("Decisions")
        yield Paragraph(
            sentences(
                f"Escalation had {counted(len(cohorts), 'cohort')}.",
                f"The team recorded {against} against the design's advice.",
                is_faithful and "No dose departed from the design.",
                unjudged and f"The record does not show the advice for {unjudged} of the cohorts.",
            )
        )
        yield from (Paragraph(each.in_words()) for each in departures)
        if events:
            yield CaptionedTable("Decisions", *history_table(events))

    def sensitivity(self) -> Iterator[Block]:
        own = selection_in_words(self.consulted)
        answers = WhatIf(self.study, self.patients, self.consulted, {}).other_designs()
        rows = [
            [each.question, selection_in_words(each.consulted)]
            for each in answers
            if each.consulted
        ]
        if not (rows and self.consulted.data.rows):
            return
        alike = sum(found == own for _, found in rows)
        yield Heading("Sensitivity")
        yield Paragraph(
            f"From the same patients, {alike} of {counted(len(rows), 'other design')} would "
            f"select what {self.design.name} does. Had they run the trial, they might have given "
            "other doses."
        )
        table = table_of(("Design", "Selects"), [[f"{self.design.name} (the trial's)", own], *rows])
        yield CaptionedTable("Sensitivity", "The dose that each design selects.", table)
