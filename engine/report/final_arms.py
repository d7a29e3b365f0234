"""The final report of a study with arms: the whole, and then each arm."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

from engine.common.wording import counted, listed, sentences
from engine.conduct.arms import ArmsConsultation, consult_arms
from engine.patients.real import PatientList
from engine.report.blocks import (
    Block,
    CaptionedTable,
    Figure,
    Heading,
    Paragraph,
    Report,
    Subject,
    of_arm,
)
from engine.report.final_methods import Methods
from engine.report.final_report import FinalReport, by_trial_number, opening, title_of
from engine.report.trial_history import changes_table
from engine.study.arms import gate_in_words
from engine.study.model import Study


@dataclass(frozen=True)
class ArmsFinalReport:
    consulted: ArmsConsultation
    arms: tuple[FinalReport, ...]
    day: date

    @property
    def closed_on(self) -> str:
        """The day on which the last arm was closed. One that can never open needs no closing."""
        begun = [
            each for each in self.arms if each.patients.patients or not each.consulted.advice.stop
        ]
        days = [each.closure.entry.dated if each.closure else "" for each in begun]
        return max(days) if days and all(days) else ""

    def _summary(self) -> Iterator[Block]:
        study, groups = self.consulted.study, [each.flow.everyone for each in self.arms]
        treated, evaluable, dlts, pending = (
            sum(getattr(each, key) for each in groups)
            for key in ("treated", "evaluable", "dlts", "pending")
        )
        amendments = len(study.trial.amendments)
        arms = listed(f"“{each.name}”" for each in study.arms)
        yield Paragraph(
            sentences(
                f"The trial had {len(study.arms)} arms: {arms}.",
                amendments and f"The protocol had {counted(amendments, 'amendment')}.",
                f"It treated {counted(treated, 'patient')}.",
                f"Of the {evaluable} evaluable for a DLT, {dlts} had one.",
                pending and f"An outcome is still pending for {pending}.",
            )
        )
        for arm, each in zip(study.arms, self.arms, strict=True):
            found = sentences(each.counts(), each.conclusion())
            yield Paragraph(f"{arm.name}. {found if each.patients.patients else _NOBODY}")
            yield from (
                Paragraph(f"{arm.name}. {own.text}", is_alert=True) for own in each.alerts()
            )
        yield Figure("The DLTs in each arm, and the gates.", Subject.ARMS)
        yield from (CaptionedTable("Amendments", *each) for each in changes_table(study))

    def report(self) -> Report:
        study, design, cited = self.consulted.study, self.consulted.arms[0].design, list[str]()
        blocks = [*opening(self.day, self.closed_on), *self._summary()]
        for at, (arm, each) in enumerate(zip(study.arms, self.arms, strict=True)):
            methods = Methods(each.study, design, cited)
            found = [*each.findings(), *each.sensitivity()] if each.patients.patients else []
            gate = Paragraph(
                f"By the protocol, this arm {gate_in_words(arm)}." if arm.waits_for else ""
            )
            blocks += [Heading(f"The arm “{arm.name}”"), *[gate] * bool(gate.text)]
            blocks += of_arm([*methods.blocks(), *(found or [Paragraph(_NOBODY)])], at, arm.name)
        blocks += methods.references()
        return Report(title_of(study, is_final=bool(self.closed_on)), design, blocks)


_NOBODY = "No patient was treated in this arm."


def final_report_of(
    study: Study, patients: PatientList, design: str | None, day: date
) -> FinalReport | ArmsFinalReport:
    if not study.arms:
        return FinalReport.of(study, patients, design, day)
    consulted = consult_arms(study, by_trial_number(patients), design)
    pairs = zip(consulted.trials, consulted.arms, strict=True)
    return ArmsFinalReport(consulted, tuple(FinalReport(*own, e, day) for own, e in pairs), day)
