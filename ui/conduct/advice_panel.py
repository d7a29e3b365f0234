"""Beside the patient table: any alerts, the advice, and what it rests on."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QGridLayout, QWidget

from engine.common.wording import counted
from engine.conduct.advice import Consultation
from engine.designs.catalogue import registry
from engine.designs.catalogue.building import build_designs
from engine.report.advice_words import (
    decision_in_words,
    dose_table,
    second_stage_tables,
    standing_in_words,
    subgroup_table,
)
from engine.report.standing import todays_headline
from engine.study.declared import Kind
from engine.study.draft import with_value
from engine.study.indicators import when_in_words
from engine.study.model import Study
from ui.conduct.adviser import Adviser
from ui.conduct.beliefs import Beliefs
from ui.conduct.decision_card import DecisionCard
from ui.conduct.ending import Ending
from ui.conduct.state import design_in_use
from ui.editing.decisions import with_cohort_closed
from ui.plots.result_table import ResultTable
from ui.state.document import Document
from ui.widgets import dialogs
from ui.widgets.basic import (
    STRETCH,
    Picker,
    button,
    column,
    empty_out,
    holder,
    label,
    row,
    scrolling,
    without_mnemonics,
)
from ui.widgets.messages import Messages
from ui.widgets.theme import GAP, SMALL

_ALL = 99

_MOST_COMBINATIONS = 6
"""The most combinations in the table. Past this it has only those tried or named."""


class AdvicePanel(QWidget):
    def __init__(self, document: Document, adviser: Adviser) -> None:
        super().__init__()
        self._document, self._adviser = document, adviser
        self.consulted: Consultation | None = None
        self.alerts, self.messages = Messages(_ALL), Messages(_ALL)
        self.headline, self.decided = label(role="heading"), label(role="note")
        self.standing, self.reason = label(role="strong"), label()
        self.reason.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.rises = label(role="strong")
        self.close_group = button("", self._close_group)
        self.close_cohort = button("Close the cohort as it is…", self._close_cohort, "link")
        self.ending = Ending(document, adviser)
        self.traits: dict[str, Picker] = {}
        self._listed: object = None
        self._trait_grid = QGridLayout()
        self._next_patient = holder(
            column(label("The next patient", "strong"), self._trait_grid, spacing=SMALL)
        )
        self.subgroups, self.doses = (
            ResultTable("Advice by subgroup", narrowest=56),
            ResultTable("The doses", most_rows=64, narrowest=56),
        )
        self.beliefs, self.decision = Beliefs(), DecisionCard(document, adviser)
        self.cohorts, self.arms, self.boundaries = (
            ResultTable(name, most_rows=64, narrowest=56)
            for name in ("Expansion cohorts", "The second stage", "Boundaries")
        )
        tables = self.cohorts, self.arms, self.boundaries, self.subgroups, self.doses
        self._details = holder(column(*tables, self.beliefs))
        advice = column(
            self.alerts,
            self.headline,
            self.ending,
            self.standing,
            self.decided,
            self.reason,
            self.rises,
            row(self.close_cohort, STRETCH),
            self.close_group,
            self._next_patient,
            self.messages,
            spacing=SMALL + 2,
            margin=GAP + 4,
        )
        self._area = scrolling(column(holder(advice, "card"), self._details, STRETCH))
        self.setLayout(column(self._area, self.decision))

    def refresh(self) -> None:
        if (study := self._document.study) is None:
            return
        self._offer_traits(study)
        consulted, was = self._adviser.ask(), self.consulted
        self.consulted = consulted
        self.decision.offer(consulted)
        self.ending.offer(consulted)
        self._details.setVisible(consulted is not None)
        if consulted is None:
            self._say_why_none()
        else:
            self._show(consulted)
        self.rises.setText("\n".join(consulted.later.rises_in_words() if consulted else ()))
        for text in (self.standing, self.decided, self.reason, self.rises):
            text.setVisible(bool(text.text()))
        if consulted is not was:
            # New alerts must not arrive out of sight.
            self._area.verticalScrollBar().setValue(0)

    def _say_why_none(self) -> None:
        refusal, texts = self._adviser.refusal, (*self._adviser.why_none(), "", "")
        for part, text in zip(
            (self.headline, self.reason, self.standing, self.decided), texts, strict=True
        ):
            part.setText(text)
        self.alerts.say()
        problems = map(str, refusal.problems if refusal else ())
        self.messages.say([each for each in problems if not each.startswith("row ")])
        self.close_group.hide()
        self.close_cohort.hide()

    def _show(self, consulted: Consultation) -> None:
        advice, design, cohort = consulted.advice, consulted.data.design, consulted.cohort
        grid, closure = design.plan.grid, advice.estimates.get("proposed_closure")
        self.alerts.say([each.text for each in advice.alerts])
        self.headline.setText(todays_headline(consulted))
        self.standing.setText("" if advice.stop else standing_in_words(consulted))
        self.decided.setText(decision_in_words(consulted))
        self.reason.setText(advice.reason)
        self.messages.say(cautions=advice.warnings)
        self.close_cohort.setVisible(
            consulted.step.fills and bool(cohort.members) and not design.fills_own_cohorts
        )
        self.close_group.setVisible(bool(closure))
        self.close_group.setText(
            without_mnemonics(f"Close enrolment to {when_in_words(closure or {})[:50]}")
        )
        self.doses.show_table(
            dose_table(grid, advice, _MOST_COMBINATIONS if len(grid.shape) == 2 else grid.size),
            "Known outcomes at each dose",
        )
        self.subgroups.setVisible(bool(subgroups := subgroup_table(grid, advice)))
        if subgroups:
            self.subgroups.show_table(subgroups, "Advice by subgroup")
        later = list(second_stage_tables(consulted).items())
        for view in (self.boundaries, self.arms, self.cohorts):
            view.setVisible(bool(later))
            if later:
                view.show_table(*later.pop()[::-1])
        self.beliefs.draw(consulted)

    def _offer_traits(self, study: Study) -> None:
        name = design_in_use(study)
        uses_them = any(
            design.needs.covariates for design in build_designs(study) if design.name == name
        )
        covariates = study.covariates * uses_them
        self._next_patient.setVisible(bool(covariates))
        # The answers were about one patient, so they go once that patient is in.
        if self._listed == (wanted := (covariates, len(study.trial.patients))):
            return
        self._listed, self.traits, self._adviser.next_patient = wanted, {}, {}
        empty_out(self._trait_grid)
        for at, each in enumerate(covariates):
            picker = self.traits[each.name] = Picker(f"The next patient's {each.name}", 9)
            picker.offer(["Not known", *each.levels], 0)
            picker.activated.connect(self._describe_patient)
            self._trait_grid.addWidget(label(each.name, "muted"), at // 2, 2 * (at % 2))
            self._trait_grid.addWidget(picker, at // 2, 2 * (at % 2) + 1)

    def _describe_patient(self) -> None:
        self._adviser.next_patient = {
            name: each.currentText()
            for name, each in self.traits.items()
            if each.currentIndex() > 0
        }
        self.refresh()

    def _close_cohort(self) -> None:
        if (consulted := self.consulted) is None:
            return
        members, seats = consulted.cohort.members, consulted.cohort.seats
        reason = dialogs.ask_reason(
            self,
            f"Close the cohort with {counted(members, 'patient')} of {members + seats}?",
            "The design will then decide on these patients alone, and may raise the dose on less "
            "evidence than was simulated.",
            "Close the cohort",
        )
        if reason and self._adviser.ask() is consulted:
            self._document.record(with_cohort_closed(self._document.draft, consulted, reason))

    def _close_group(self) -> None:
        if self.consulted is None:
            return
        draft, at = self._document.draft, self.consulted.design
        declared = registry.method(draft["designs"][at]["method"]).Settings.declared()
        key = next(key for key, each in declared.items() if each.kind is Kind.CLOSED_LEVELS)
        closures = [
            *(draft["designs"][at].get(key) or ()),
            self.consulted.advice.estimates["proposed_closure"],
        ]
        self._document.edit(with_value(draft, ("designs", at, key), closures), "Close subgroup")
