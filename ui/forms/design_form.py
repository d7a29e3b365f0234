"""The form of one design, made from its method's declared settings."""

from collections.abc import Callable
from typing import Any

from PySide6.QtWidgets import QWidget

from engine.designs.catalogue import registry
from engine.designs.catalogue.description import description_of
from engine.selfcheck.coverage import checks_in_words
from engine.study.declared import Kind, Setting
from engine.study.model import Timing
from ui.editing import typed
from ui.editing.course import STEP_UP, cycles_in
from ui.editing.designs import built_alone, names_in
from ui.editing.typed_levels import levels_format
from ui.forms.borrow_editor import BorrowEditor
from ui.forms.curve_editor import CurveEditor, CurvesEditor
from ui.forms.decision_table_editor import DecisionTableEditor
from ui.forms.editors import (
    Binding,
    ChoiceEditor,
    Editor,
    FlagEditor,
    GroupEditor,
    LevelEditor,
    PairEditor,
    SharedBinding,
    SwitchedEditor,
    TextEditor,
)
from ui.forms.field import Field
from ui.forms.level_boxes import ClosedLevelsEditor, OptionalDosesEditor
from ui.forms.prior_editors import GuessesEditor, OutcomeTableEditor, TradeOffEditor
from ui.forms.route_editors import OrderingsEditor, PathEditor
from ui.forms.rules_editor import RulesEditor
from ui.forms.settings_editor import SettingsEditor
from ui.forms.table_editors import EachDrugEditor, GridEditor
from ui.state.document import Document
from ui.widgets.basic import STRETCH, Fold, card, column, holder, label, set_width
from ui.widgets.messages import Messages
from ui.widgets.theme import WIDE


def _number(kind: typed.Format) -> Callable[[Binding, Setting], Editor]:
    return lambda binding, setting: (
        TextEditor(binding, kind)
        if setting.when_on is None
        else SwitchedEditor(binding, kind, setting.when_on)
    )


EDITORS: dict[Kind, Callable[[Binding, Setting], Editor]] = {
    Kind.FLAG: lambda binding, _: FlagEditor(binding),
    Kind.CHOICE: lambda binding, setting: ChoiceEditor(binding, setting.choices),
    Kind.NUMBER: _number(typed.NUMBER),
    Kind.NUMBERS: _number(typed.NUMBERS),
    Kind.COUNTS_OR_EACH: _number(typed.COUNTS_OR_EACH),
    Kind.BOUNDARIES: _number(typed.BOUNDARIES),
    Kind.RATE: _number(typed.PERCENT),
    Kind.RATE_RANGE: lambda binding, _: PairEditor(binding, typed.PERCENT, "to"),
    Kind.RATE_PAIR: lambda binding, _: PairEditor(binding, typed.PERCENT, "and"),
    Kind.ONE_OR_EACH: _number(typed.ONE_OR_EACH),
    Kind.BORROWING: lambda binding, setting: BorrowEditor(binding, setting.choices),
    Kind.LEVEL: lambda binding, _: LevelEditor(binding, "As usual"),
    Kind.LEVELS: lambda binding, _: TextEditor(
        binding, levels_format(lambda: binding.levels.ladder)
    ),
    Kind.CURVE: lambda binding, _: CurveEditor(binding),
    Kind.CURVES: lambda binding, _: CurvesEditor(binding),
    Kind.GROUP: lambda binding, setting: GroupEditor(binding, setting.choices, typed.NUMBER),
    Kind.RATE_GROUP: lambda binding, setting: GroupEditor(binding, setting.choices, typed.PERCENT),
    Kind.NUMBER_BY_DOSE: _number(typed.NUMBERS),
    Kind.RATE_BY_DOSE: _number(typed.RATES),
    Kind.CLOSED_LEVELS: lambda binding, _: ClosedLevelsEditor(binding),
    Kind.DAY_WEIGHTS: _number(typed.DAY_WEIGHTS),
    Kind.RATES: _number(typed.RATES),
    Kind.NUMBER_PAIR: lambda binding, _: PairEditor(binding, typed.NUMBER, "and"),
    Kind.PAIRS: lambda binding, _: TextEditor(binding, binding.pairs),
    Kind.GUESSES: lambda binding, _: GuessesEditor(binding),
    Kind.TRADE_OFF: lambda binding, _: TradeOffEditor(binding),
    Kind.OUTCOME_TABLE: OutcomeTableEditor,
    Kind.RULES: lambda binding, _: RulesEditor(binding),
    Kind.SOME_LEVELS: lambda binding, _: OptionalDosesEditor(binding),
    Kind.DECISION_TABLE: lambda binding, _: DecisionTableEditor(binding),
    Kind.SETTINGS: lambda binding, _: SettingsEditor(
        binding, lambda own, setting: EDITORS[setting.kind](own, setting)
    ),
    Kind.PATH: lambda binding, _: PathEditor(binding),
    Kind.ORDERINGS: lambda binding, _: OrderingsEditor(binding),
    Kind.RATE_GRID: lambda binding, _: GridEditor(binding, typed.PERCENT),
    Kind.NUMBER_GRID: lambda binding, _: GridEditor(binding, typed.NUMBER),
    Kind.CURVE_OF_EACH_DRUG: lambda binding, _: EachDrugEditor(binding, typed.PERCENT),
    Kind.NUMBERS_OF_EACH_DRUG: lambda binding, setting: EachDrugEditor(
        binding, typed.NUMBER, setting.columns
    ),
}


class DesignForm(QWidget):
    def __init__(self, document: Document, position: int, method: str, drugs: int) -> None:
        super().__init__()
        self._document, self._position = document, position
        self._path = ("designs", position)
        self._method = registry.method(method)
        about = self._method.about
        declared = self._method.Settings.declared()
        unused = {*self._method.needs.ignores, *["path"] * (about.drugs >= drugs)}
        unused |= {key for key, each in declared.items() if each.needs_two_drugs and drugs == 1}
        unused |= {*registry.rule_keys()} - {*registry.method(method).supported_keys(drugs)}
        self._settings = {
            key: each
            for key, each in declared.items()
            if key not in unused and each.kind is not Kind.PART
        }
        self._defaults = self._method.Settings.defaults()
        self._had_rules = False
        self.fields: dict[str, Field] = {}
        name = TextEditor(
            Binding(document, (*self._path, "name"), "Name"), typed.TEXT, is_wide=False
        )
        set_width(name, 220)
        self.name = Field(name, "As it appears in plots and tables.")
        self.messages = Messages()
        self._advanced = column(spacing=WIDE)
        self.fold = Fold("Advanced", holder(self._advanced))
        self.fold.toggle.toggled.connect(self.refresh)
        self.rules, self.checks = label(), label(role="muted")
        self._checked = checks_in_words(method)
        basic = [self._field(key) for key, each in self._settings.items() if not each.advanced]
        self.setLayout(
            column(
                card(
                    column(label(about.full_name, "lead"), label(about.pitch, "muted"), spacing=2),
                    self.messages,
                    *basic,
                    self.name,
                    self.fold,
                ),
                card(
                    label("The rules, as they now stand", "strong"), self.rules, spacing=WIDE // 2
                ),
                card(label("How it has been checked", "strong"), self.checks, spacing=WIDE // 2),
                STRETCH,
            )
        )

    def _field(self, key: str) -> Field:
        setting = self._settings[key]
        parts = self._document, (*self._path, key), setting.label, self._defaults[key]
        binding = SharedBinding(*parts, [self._position]) if key == "titration" else Binding(*parts)
        self.fields[key] = Field(EDITORS[setting.kind](binding, setting), setting.help)
        return self.fields[key]

    def refresh(self) -> None:
        document = self._document
        advanced = [key for key, each in self._settings.items() if each.advanced]
        has_rules = bool(document.value((*self._path, "own_rules")))
        if (has_rules and not self._had_rules) or any(
            document.problems_under((*self._path, key)) for key in advanced
        ):
            self._had_rules = has_rules
            self.fold.unfold()
        if self.fold.toggle.isChecked():
            # These are made only when wanted, since most users never open them.
            for key in (key for key in advanced if key not in self.fields):
                self._advanced.addWidget(self._field(key))
        design = built_alone(document.draft, self._position)
        described: dict[str, Any] = description_of(design) if design else {}
        values = self._defaults | document.value(self._path)
        timing = Timing(cycles=cycles_in(document.draft))
        has_steps = bool(document.value(STEP_UP))
        rules = registry.all_rules()
        idle = {key for each in rules if each.obstacle_in(timing, has_steps) for key in each.keys}
        for key, field in self.fields.items():
            is_shown = field.has_problem or (
                key not in idle and self._settings[key].applies(values)
            )
            if key == "borrow" and values[key] is None:
                is_shown = bool(document.draft.get("earlier_trials")) and not values["path"]
            field.setVisible(bool(is_shown))
            if is_shown:
                field.refresh(described.get(self._settings[key].shown_with or key))
        self.name.refresh(names_in(document.draft)[self._position])
        self._say_what_no_field_does()
        paragraphs = [*described.get("rules", ()), *described.get("remarks", ())]
        waiting = "The prior is being worked out…" if document.is_preparing else ""
        self.rules.setText(
            "\n\n".join(paragraphs) or waiting or "They will appear once the mistakes are fixed."
        )
        doubts = (f"Unconfirmed: {each}" for each in described.get("unconfirmed", ()))
        self.checks.setText("\n".join([self._checked, *doubts]))

    def _say_what_no_field_does(self) -> None:
        shown = {key for key, field in self.fields.items() if field.isVisibleTo(self)} | {"name"}
        problems, cautions = (
            [each for each in found if not shown.intersection(each.path[2:3])]
            for found in (
                self._document.problems_under(self._path),
                self._document.cautions_under(self._path),
            )
        )
        self.messages.say([each.message for each in problems], [each.message for each in cautions])
        self.messages.offer_fixes(self._document, cautions)
