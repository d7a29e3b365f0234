"""The form for one patient. Nothing in it is assumed, and it is logged once, on Save."""

from collections.abc import Callable
from contextlib import suppress
from datetime import date

from PySide6.QtWidgets import QCheckBox, QDialog, QFormLayout, QLineEdit, QRadioButton, QWidget

from engine.common.arrays import NO_DOSE
from engine.common.problems import InputError, Problem
from engine.conduct.advice import Consultation
from engine.conduct.merge import Record
from engine.conduct.table import as_of_day
from engine.files.lists.dates import read_date
from engine.patients.traits import Form
from engine.report.standing import todays_headline
from engine.study.draft import Draft
from engine.study.record import PatientRecord
from ui.conduct.later_doses import LaterDoses
from ui.editing.patient_entry import Outcome, PatientEntry, outcome_date
from ui.editing.patient_sheet import Column, PatientSheet, next_id, with_as_of
from ui.widgets.basic import STRETCH, Picker, button, column, holder, label, row, set_width
from ui.widgets.date_field import DateField
from ui.widgets.messages import Messages
from ui.widgets.theme import GAP, WIDE

Save = Callable[[Callable[[PatientSheet, Draft], Draft]], bool]
CellEditor = QLineEdit | Picker | LaterDoses
_OWN_FIELDS = ("patient", "dlt", "start_date", "followup", "dlt_date")
_UNCHOSEN = "Choose…"
_NAMES = {"dose": "Dose given", "event": "What it was", "why": "Why"}


class PatientForm(QDialog):
    def __init__(
        self,
        parent: QWidget,
        sheet: PatientSheet,
        records: list[Record],
        place: int | None,
        consulted: Consultation | None,
        save: Save,
    ) -> None:
        """`place` is the patient's row, or `None` for a new one."""
        super().__init__(parent)
        self._sheet, self._place, self._consulted, self._save = sheet, place, consulted, save
        old = self._old = None if place is None else records[place]
        self.setWindowTitle("Add a patient" if old is None else "A patient's record")
        name = next_id([*sheet.everyone] or records) if old is None else old.get("id", "")
        self.name = QLineEdit(name, maxLength=80)
        self.name.setAccessibleName("Patient ID")
        set_width(self.name, 130)
        self.first_dose, self.when = (
            DateField("Date of the first dose"),
            DateField("When it happened"),
        )
        self.outcomes = {each: QRadioButton(each.value) for each in Outcome}
        self.cells = {each: self._editor(each) for each in sheet.columns if self._is_asked(each)}
        self.moves_day, self.messages, self.cautions = QCheckBox(), Messages(), Messages()
        self.save = button("Save", self._accept, "primary")
        self.save.setDefault(True)
        self._lay_out()
        for each in (self.first_dose, self.when):
            each.near = as_of_day(sheet.study)
            each.line.textChanged.connect(self._refresh)
        if old is not None:
            self.first_dose.line.setText(old.get("start_date") or "")
            self.when.line.setText(outcome_date(old))
        self.outcomes[Outcome.PENDING if old is None else Outcome.of(old)].setChecked(True)
        for choice in self.outcomes.values():
            choice.toggled.connect(self._refresh)
        self._refresh()

    def _is_asked(self, each: Column) -> bool:
        if each.key != "standing":
            return each.key not in _OWN_FIELDS
        has_parts = any(design.has_parts for design in self._sheet.study.designs)
        return has_parts or bool(self._old and self._old.get("backfill"))

    def _editor(self, each: Column) -> CellEditor:
        text = self._sheet.text(
            self._old | {"evaluable": True} if self._old else self._advised_part(), each
        )
        if each.key == "later_doses":
            later = LaterDoses(self._sheet.full_doses, self._sheet.study.timing.cycles, text)
            later.changed.connect(self._refresh)
            return later
        if not each.choices:
            line = QLineEdit(text, maxLength=200)
            line.setAccessibleName(self._label(each))
            return line
        is_needed = each.key in ("dose", "expansion") or each.form is Form.CHOICE
        choices = [choice for choice in each.choices if choice != "Not evaluable"]
        if each.key not in ("standing", "response"):
            choices.insert(0, _UNCHOSEN if is_needed else "Not known")
        picker = Picker(self._label(each))
        picker.offer(choices, choices.index(text) if text in choices else 0)
        picker.activated.connect(self._refresh)
        return picker

    def _label(self, each: Column) -> str:
        if each.key == "dose" and len(self._sheet.study.agents) == 2:
            return f"{each.heading} given"
        return _NAMES.get(each.key, each.heading)

    def _advised_part(self) -> Record:
        """The part of the trial that the next patient is advised for."""
        if (consulted := self._consulted) is None:
            return {}
        is_backfill = consulted.status.backfill.dose >= 0 and not consulted.step.may_join
        return {"second_stage": bool(consulted.status.looks), "backfill": is_backfill}

    def _lay_out(self) -> None:
        self._form = form = QFormLayout(horizontalSpacing=WIDE, verticalSpacing=GAP)
        rank = {"dose": 0, "why": 2, "event": 3, "grade": 4, "later_doses": 1}
        ordered = sorted(self.cells, key=lambda each: rank.get(each.key, 5))
        rows: list[tuple[str, QWidget]] = [
            (self._label(each), self.cells[each]) for each in ordered
        ]
        choices = holder(row(*self.outcomes.values(), STRETCH, spacing=GAP + 4))
        doses = len(self._sheet.study.agents)
        rows[doses:doses] = [
            ("First dose", self.first_dose),
            ("Outcome", choices),
            ("When", self.when),
        ]
        within = self._sheet.study.within
        arm = [("Arm", label(within.arm.name, "strong"))] if within else []
        for name, editor in (*arm, ("Patient ID", self.name), *rows):
            form.addRow(label(name, "strong", wraps=False), editor)
        advice = label(role="note")
        if self._old is None and self._consulted:
            advice.setText(f"Today's advice: {todays_headline(self._consulted)}")
        ending = row(STRETCH, button("Cancel", self.reject), self.save)
        parts = [advice] * bool(advice.text())
        self.setLayout(
            column(
                *parts,
                form,
                self.moves_day,
                self.cautions,
                self.messages,
                STRETCH,
                ending,
                margin=WIDE,
                spacing=GAP + 4,
            )
        )
        self.setMinimumWidth(660)

    @property
    def _outcome(self) -> Outcome | None:
        return next((key for key, each in self.outcomes.items() if each.isChecked()), None)

    def _is_shown(self, each: Column) -> bool:
        outcome, is_kept = (
            self._outcome,
            bool(self._old and self._old.get(each.key) not in (None, "")),
        )
        if each.key == "expansion":
            standing = next(own for key, own in self.cells.items() if key.key == "standing")
            return isinstance(standing, Picker) and standing.currentText() == "Second stage"
        if isinstance(later := self.cells[each], LaterDoses):
            return later.offer(self._full_dose(), self._cycles_begun())
        if each.key == "why":
            return outcome in (Outcome.LEFT, Outcome.NOT_EVALUABLE)
        if each.key in ("event", "grade") and each.key in self._sheet.optional:
            # A death without a DLT must have a place too.
            return is_kept or outcome not in (Outcome.PENDING, Outcome.CLEAR)
        return True

    def _full_dose(self) -> str:
        picker = next(editor for each, editor in self.cells.items() if each.key == "dose")
        assert isinstance(picker, Picker)
        return self._sheet.full_doses[max(picker.currentIndex() - 1, 0)]

    def _cycles_begun(self) -> int:
        timing = self._sheet.study.timing
        days = (self._old or {}).get("followup", timing.dlt_window * bool(self._old))
        with suppress(InputError):
            first = read_date(self.first_dose.line.text())
            days = (as_of_day(self._sheet.study) - first).days
            if self._outcome in (Outcome.DLT, Outcome.LEFT):
                days = (read_date(self.when.line.text()) - first).days
        return min(int(days // timing.dlt_window) + 1, timing.cycles)

    def _about_a_rise(self) -> list[str]:
        """A rise that is entered for the first time is held against today's advice."""
        consulted, old = self._consulted, self._old
        later = next((e for e in self.cells.values() if isinstance(e, LaterDoses)), None)
        if not (consulted and old and later and self._place is not None):
            return []
        doses, had = self._sheet.full_doses, len(old.get("later_doses", ()))
        given = [self._full_dose(), *filter(None, later.text().split("; "))]
        places = [doses.index(each) if each in doses else -1 for each in given]
        rises = [given[at] for at in range(had + 1, len(given)) if places[at] > places[at - 1]]
        ladder = consulted.data.design.plan.grid.ladders[0].with_steps(())
        advised = [
            ladder.in_a_cell(e.to) for e in consulted.later.rises if e.row == self._place + 1
        ]
        message = (
            "Today's advice does not allow this rise. Save it only if it is what the patient had."
        )
        return [message] * (bool(rises) and rises != advised)

    def _entry(self) -> PatientEntry:
        def text(each: Column, editor: CellEditor) -> str:
            said = editor.currentText() if isinstance(editor, Picker) else editor.text()
            return "" if said in (_UNCHOSEN, "Not known") or not self._is_shown(each) else said

        cells = {each: text(each, editor) for each, editor in self.cells.items()}
        # A cell that is left as it was must not bring back a patient who is not evaluable.
        was = self._old and self._old | {"evaluable": True}
        cells = {
            e: said for e, said in cells.items() if not was or said != self._sheet.text(was, e)
        }
        has_date = self._outcome in (Outcome.DLT, Outcome.LEFT)
        day = self.when.line.text().strip() * has_date
        return PatientEntry(
            self.name.text(), self.first_dose.line.text(), self._outcome, day, cells
        )

    def _later_day(self) -> date | None:
        """The day to which As of would have to move, if it is set to an earlier one."""
        day = self._entry().latest_day()
        return day if day and as_of_day(self._sheet.study) < day <= date.today() else None

    def _refresh(self) -> None:
        self._form.setRowVisible(self.when, self._outcome in (Outcome.DLT, Outcome.LEFT))
        for each, editor in self.cells.items():
            self._form.setRowVisible(editor, self._is_shown(each))
        day = self._later_day()
        self.moves_day.setVisible(day is not None)
        self.moves_day.setText(f"Move the As of date from {as_of_day(self._sheet.study)} to {day}")
        self.cautions.say(cautions=[*self._about_the_dose(), *self._about_a_rise()])
        self.messages.say()
        self._make_room()

    def _make_room(self) -> None:
        """Qt does not grow a dialog for text that wraps, and would squeeze the fields."""
        if layout := self.layout():
            layout.activate()
            # This is -1 while no text that wraps is shown.
            wrapped = layout.totalHeightForWidth(max(self.width(), self.minimumWidth()))
            self.setMinimumHeight(max(wrapped, layout.totalMinimumSize().height()))

    def _about_the_dose(self) -> list[str]:
        """What speaks against the dose, if this patient would be the trial's latest."""
        consulted, entry, record = self._consulted, self._entry(), dict[str, object]()
        doses = {each: text for each, text in entry.cells.items() if each.key == "dose"}
        if self._old is not None or consulted is None or not all(doses.values()):
            return []
        if (day := entry.latest_day()) and any(
            (each.first_dose or day) > day for each in consulted.patients
        ):
            return []
        for each, text in doses.items():
            record = self._sheet.typed(record, each, text)
        try:
            dose = consulted.data.design.plan.grid.index_of(
                PatientRecord.model_validate(record | {"dlt": None})
            )
        except InputError:
            return ["The protocol in force does not have this dose."]
        step, looks = consulted.step, consulted.status.looks
        if step.is_drawn and looks and looks.places[dose]:
            return ["No arm was drawn here. Enter the one that your randomisation service gave."]
        if dose == step.dose or step.dose < NO_DOSE or consulted.status.backfill.is_open[dose]:
            return []
        if step.may_join and dose == step.cohort.dose:
            return []
        against = [each.text for each in consulted.opinion.against(dose)]
        return [
            "This is not what is advised. Save it only if it is what the patient had.",
            *against,
        ]

    def _accept(self) -> None:
        later = self._later_day() if self.moves_day.isChecked() else None
        try:
            record = self._entry().record(
                self._sheet, self._old, later or as_of_day(self._sheet.study)
            )
        except InputError as error:
            self._point_to(error.problems[0])
            return

        def change(sheet: PatientSheet, draft: Draft) -> Draft:
            draft = with_as_of(draft, later.isoformat()) if later else draft
            return sheet.with_patient(draft, record, self._place)

        if self._save(change):
            self.accept()

    def _point_to(self, problem: Problem) -> None:
        editors: dict[object, QWidget] = {
            each.key: editor for each, editor in reversed(self.cells.items())
        }
        editors |= {"later_levels": editors.get("later_doses", self)}
        editors |= {"patient": self.name, "start_date": self.first_dose, "dlt_date": self.when}
        self.messages.say([problem.message])
        self._make_room()
        editors.get(problem.path[-1] if problem.path else "", self).setFocus()
