"""One scenario in full: its curves of toxicity and response, for each of its subgroups."""

from dataclasses import dataclass
from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QHeaderView, QWidget

from engine.common.problems import InputError, KeyPath, refusal
from engine.study.draft import ABSENT, value_at, with_value
from engine.study.indicators import when_in_words
from engine.study.model import GRADE_CURVES
from ui.editing import scenarios as edits
from ui.editing.covariates import When
from ui.editing.outline import Outline
from ui.editing.pasting import cells_of
from ui.editing.typed import NUMBER, PERCENT, Format
from ui.editing.whole_trial import cohort_names
from ui.forms.level_boxes import LevelBoxes
from ui.forms.table_editors import pasted_into
from ui.plots.curves import Curve, CurvePlot, Curves, rates_of
from ui.plots.exposure import ExposurePlot, Exposures
from ui.plots.marks import Role
from ui.state.document import Document
from ui.widgets.basic import (
    STRETCH,
    Picker,
    button,
    card,
    column,
    holder,
    label,
    row,
    set_column_width,
    set_height,
)
from ui.widgets.entry_table import Entry, EntryTable, faults_at
from ui.widgets.messages import Messages
from ui.widgets.theme import SMALL

_OUTCOMES = {
    "toxicity": "DLT",
    "step_up_toxicity": "Step-up DLT",
    "toxicity_grade2": "Grade 2+, or DLT",
    "toxicity_grade4": "DLT of grade 4+",
    "efficacy": "Response",
    "auc": "Median AUC",
}
_FOR_EVERYONE = "auc", "step_up_toxicity"
_ASSUMED = *GRADE_CURVES, *_FOR_EVERYONE
_TOGETHER = {
    -0.6: "respond much less often",
    -0.3: "respond less often",
    0: "respond as often as the rest",
    0.3: "respond more often",
    0.6: "respond much more often",
}
_LEADING = 2
"""Columns before the rates."""


@dataclass(frozen=True)
class _Line:
    owner: KeyPath
    """The keys from the scenario to the subgroup, or none for everyone else."""
    key: str
    name: str
    rates: list[Any]
    is_own: bool
    cohort: int | None = None
    """If it has the response rates of one expansion cohort."""

    @property
    def format(self) -> Format:
        return NUMBER if self.key == "auc" else PERCENT


def membership_card(boxes: LevelBoxes) -> QWidget:
    hint = "Tick the levels that it has. A patient belongs to the first subgroup that fits."
    return card(
        label("Who is in this subgroup?", "strong"), label(hint, "help"), boxes, spacing=SMALL
    )


class ScenarioCurves(QWidget):
    about_to_edit = Signal(int)

    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document, self._position = document, 0
        self._scenario: dict[str, Any] = {}
        self._lines: list[_Line] = []
        self.title = label(role="strong")
        self.table = EntryTable(document, "Curves of the selected scenario", most_rows=12)
        self.table.typed.connect(self._type)
        self.table.pasted.connect(self._paste)
        self.table.selectionModel().currentRowChanged.connect(self._show_line)
        self.table.cleared.connect(self._assume_again)
        self._hint = label(
            "Grey rows are assumed from the DLT rates. Type in one to state it, or press Delete to "
            "assume it again.",
            "help",
        )
        self.exposure = ExposurePlot("True exposure")
        set_height(self.exposure, 240)
        self.messages = Messages()
        self.add = button("Add a subgroup", self._add, "link")
        self.remove = button("Remove this subgroup", self._remove, "link")
        self.who = LevelBoxes()
        self.who.ticked.connect(self._redefine)
        self._who = membership_card(self.who)
        self.plot = CurvePlot("True rates")
        set_height(self.plot, 240)
        self.plot.dragged.connect(lambda dose, rate: self._store_rate(self._line, dose, rate))
        self.plot.released.connect(document.end_gesture)
        self.correlation = Picker("How response and DLT go together", 38)
        self.correlation.activated.connect(self._correlate)
        self._together = holder(
            row(label("At one dose, patients with a DLT", wraps=False), self.correlation, STRETCH)
        )
        top = row(self.title, self.add, self.remove)
        top.setStretch(0, 1)
        self.setLayout(
            column(
                top,
                self.table,
                self._hint,
                self.messages,
                self._who,
                self._together,
                self.plot,
                self.exposure,
                STRETCH,
                spacing=SMALL,
            )
        )

    @property
    def _line(self) -> _Line:
        return self._lines[min(max(self.table.currentIndex().row(), 0), len(self._lines) - 1)]

    def show_scenario(self, position: int, scenario: dict[str, Any], name: str) -> None:
        document, self._position, self._scenario = self._document, position, scenario
        outline = Outline(document.draft)
        labels = outline.labels if outline.has_two_drugs else outline.axes[0].headings
        subgroups = scenario.get("subgroups", [])
        owners = [
            (("subgroups", at), each, each.get("name") or when_in_words(each["when"]))
            for at, each in enumerate(subgroups)
        ]
        keys = edits.curves_in(document.draft)
        self._lines, entries, judge = [], [], edits.judge_of(document.draft)
        best = edits.phase_two_judge_of(document.draft)
        judged_by = "efficacy" if edits.uses_response(document.draft) else "toxicity"
        for path, owner, who in [
            *owners,
            ((), scenario, "Everyone else" if owners else "Everyone"),
        ]:
            curves = {
                key: self._curve(owner, key, len(labels))
                for key in keys
                if key not in _FOR_EVERYONE or not path
            }
            marked = {"efficacy": best(curves) if best else [], judged_by: judge(scenario | curves)}
            for key, rates in curves.items():
                self._lines.append(_Line(path, key, who, rates, bool(owner.get(key))))
                entries.append(self._entries(self._lines[-1], marked.get(key, []), key == keys[0]))
        cohorts = cohort_names(document.draft) * ("efficacy" in keys)
        for at, who in enumerate(cohorts):
            own = value_at(scenario, ("cohort_efficacy", at))
            rates = own or self._curve(scenario, "efficacy", len(labels))
            self._lines.append(_Line((), "efficacy", who, rates, bool(own), at))
            entries.append(self._entries(self._lines[-1], [], True))
        self.title.setText(name)
        self.table.show_entries(["Who", "Rate", *labels], (), entries)
        has_assumed = any(key in _ASSUMED for key in keys)
        self.table.setColumnHidden(
            0, has_assumed and not (document.draft.get("covariates") or cohorts)
        )
        self._hint.setVisible(has_assumed)
        for place, width in enumerate((150, 136 if has_assumed else 76)):
            self.table.horizontalHeader().setSectionResizeMode(place, QHeaderView.ResizeMode.Fixed)
            set_column_width(self.table.horizontalHeader(), place, width)
        self.add.setVisible(bool(document.draft.get("covariates")))
        choices = self._correlations()
        self.correlation.offer(
            list(choices.values()), list(choices).index(scenario.get("correlation", 0))
        )
        self._together.setVisible("efficacy" in keys)
        self.messages.say()
        self._show_line()

    def _curve(self, owner: dict[str, Any], key: str, doses: int) -> list[Any]:
        """A subgroup with DLT rates of its own does not take the scenario's grades."""
        source = owner if key in _ASSUMED and owner.get("toxicity") else self._scenario
        if stated := owner.get(key) or source.get(key):
            return stated
        if key in _ASSUMED:
            return edits.assumed_curve(self._document.draft, key, source["toxicity"])
        return [""] * doses

    def _correlations(self) -> dict[float, str]:
        own = self._scenario.get("correlation", 0)
        choices = {own: "respond"} | _TOGETHER
        return {value: f"{choices[value]} (correlation {value:g})" for value in sorted(choices)}

    def _correlate(self, position: int) -> None:
        self._store(("correlation",), list(self._correlations())[position] or ABSENT)

    def _entries(self, line: _Line, correct: list[int], is_first: bool) -> list[Entry]:
        own = (line.key,) if line.cohort is None else ("cohort_efficacy", line.cohort)
        path = ("scenarios", self._position, *line.owner, *own)
        return [
            Entry(
                line.name if is_first else "",
                is_editable=bool(line.owner) and is_first,
                is_name=True,
            ),
            Entry(_OUTCOMES[line.key], is_editable=False),
            *(
                Entry(
                    line.format.show(rate),
                    is_bold=dose in correct,
                    is_marked=dose in correct,
                    is_usual=not line.is_own,
                    **faults_at(self._document, (*path, dose)),
                )
                for dose, rate in enumerate(line.rates)
            ),
        ]

    def _show_line(self) -> None:
        if not self._lines:
            return
        line, draft = self._line, self._document.draft
        for part in (self.remove, self._who):
            part.setVisible(bool(line.owner))
        if line.owner:
            self.who.show_levels(
                draft.get("covariates", []), self._scenario["subgroups"][line.owner[1]]["when"]
            )
        exposure = edits.exposure_of(draft) if line.key == "auc" else None
        self.exposure.setVisible(exposure is not None)
        self.plot.setVisible(line.key != "auc")
        if exposure:
            self.exposure.draw(Exposures.true(Outline(draft).axes[0], line.rates, exposure))
        others = (
            Curve("Others", Role.BACKGROUND, rates_of(each.rates))
            for each in self._lines
            if each is not line and each.key != "auc"
        )
        edited = Curve(f"{line.name}: {_OUTCOMES[line.key]}", Role.EDITED, rates_of(line.rates))
        outline, title = Outline(draft), "Drag a point of the selected row"
        self.plot.draw(
            Curves(title, outline.axes[0], outline.target, (edited, *others), is_full_scale=True)
        )

    def _store(self, path: KeyPath, value: Any, place: object = None) -> None:
        self.about_to_edit.emit(self._position)
        draft = edits.with_truth_changed(self._document.draft, self._position, path, value)
        self._document.edit(draft, "Scenario", place and (self._position, path, place))

    def _store_rate(self, line: _Line, dose: int, rate: Any) -> None:
        changed = self._with_rates(self._scenario, line, with_value(line.rates, (dose,), rate))
        self._store((), changed, place=(line.owner, line.key, line.cohort, dose))

    def _with_rates(
        self, scenario: dict[str, Any], line: _Line, rates: list[Any]
    ) -> dict[str, Any]:
        """Once one cohort has rates of its own, all have."""
        if line.cohort is None:
            return with_value(scenario, (*line.owner, line.key), rates)
        curves = [
            value_at(scenario, ("cohort_efficacy", each.cohort), each.rates)
            for each in self._lines
            if each.cohort is not None
        ]
        return scenario | {"cohort_efficacy": with_value(curves, (line.cohort,), rates)}

    def _type(self, at: int, place: int, text: str) -> None:
        line = self._lines[at]
        if place >= _LEADING:
            self._store_rate(line, place - _LEADING, line.format.read(text))
        else:
            self._store((*line.owner, "name"), text if text.strip() else ABSENT, place="name")

    def _format_of_paste(self, at: int, text: str) -> Format:
        formats = {each.format for each in self._lines[at : at + len(cells_of(text))]}
        if len(formats) > 1:
            raise refusal("The AUCs are not in per cent, so paste their row by itself.")
        return formats.pop()

    def _assume_again(self) -> None:
        if (line := self._line).key in _ASSUMED and line.is_own:
            self._store((*line.owner, line.key), ABSENT)
        elif line.cohort is not None:
            self._store(("cohort_efficacy",), ABSENT)

    def _paste(self, at: int, place: int, text: str) -> None:
        old = [line.rates for line in self._lines]
        try:
            new, notice = pasted_into(
                old, (at, max(place - _LEADING, 0)), cells_of(text), self._format_of_paste(at, text)
            )
        except InputError as error:
            self.messages.say([str(error)])
            return
        scenario = self._scenario
        for line, rates in zip(self._lines, new, strict=True):
            scenario = scenario if rates is line.rates else self._with_rates(scenario, line, rates)
        self._store((), scenario)
        self.messages.say(note=notice)

    def _add(self) -> None:
        count = len(self._scenario.get("subgroups", []))
        self._store(
            ("subgroups",), edits.subgroups_with_another(self._document.draft, self._scenario)
        )
        self.table.go_to(len(self._lines) * count // (count + 2), _LEADING)

    def _remove(self) -> None:
        rest = with_value(self._scenario["subgroups"], self._line.owner[1:], ABSENT)
        self._store(("subgroups",), rest or ABSENT)

    def _redefine(self, when: When) -> None:
        subgroup = self._scenario["subgroups"][self._line.owner[1]]
        self._store(self._line.owner, edits.redefined(subgroup, when))
