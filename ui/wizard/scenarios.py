"""The Scenarios page: the true DLT rates under which the designs are tried."""

from typing import Any

from PySide6.QtGui import QGuiApplication
from PySide6.QtWidgets import QHeaderView

from engine.common.problems import Problem
from engine.study.draft import ABSENT, Draft, with_value
from engine.study.model import SimulationSettings
from ui.editing import scenarios as edits
from ui.editing import typed
from ui.editing.course import cycles_in
from ui.editing.outline import Outline
from ui.editing.pasting import cells_of
from ui.editing.patient_sheet import records_of
from ui.forms.editors import Binding, ChoiceEditor, FlagEditor, TextEditor
from ui.forms.field import Field
from ui.plots.curves import Curve, CurvePlot, Curves, rates_of
from ui.plots.marks import Role
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.widgets.basic import STRETCH, Fold, button, card, column, holder, label, row, set_height
from ui.widgets.entry_table import Entry, EntryTable, faults_at
from ui.widgets.messages import Messages, texts_of
from ui.widgets.page import Page
from ui.widgets.theme import SMALL, WIDE
from ui.wizard.grid_subgroups import GridSubgroups
from ui.wizard.late_onset import LateOnset
from ui.wizard.later_cycles import LaterCyclesCard
from ui.wizard.scenario_curves import ScenarioCurves
from ui.wizard.scenario_grid import ScenarioGrid
from ui.wizard.whole_trial import replaced_field

_MOST_IN_BACKGROUND = 20
_REGENERATE = "Use the generated scenarios again"
_EXACTNESS = {"where_quick": "Where they are quick", True: "Wherever possible", False: "Never"}
_AS_RUN, _EXACT = ("simulation", "as_run"), ("simulation", "exact")
_LEAVING = "timing", "leave_per_cycle"
_WHOLE_COHORTS = (
    "This study simulates every cohort whole. In a real trial, the advice leaves a cohort early "
    "once its dose is plainly too toxic. New studies simulate that, which changes the results."
)


class ScenariosPage(Page):
    title = "Scenarios"
    keys = ("scenarios", "correct_within", "simulation")

    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live)
        self._shown: list[dict[str, Any]] = []
        self.table = EntryTable(document, "True DLT rates", most_rows=9)
        self.table.typed.connect(self._type)
        self.table.pasted.connect(self._paste)
        self.table.cleared.connect(self._remove)
        self.table.selectionModel().currentRowChanged.connect(self._select)
        self.grid, self.response_grid = (
            ScenarioGrid(document),
            ScenarioGrid(document, "efficacy", "response"),
        )
        for grid in (self.grid, self.response_grid):
            grid.has_news.connect(self._tell_of_paste)
            grid.about_to_edit.connect(live.show_scenario)
        self._responses = holder(
            column(label("Response rates", "strong"), self.response_grid, spacing=SMALL)
        )
        self._grid_name = label(role="strong")
        self.grid_subgroups = GridSubgroups(document)
        self.grid_subgroups.about_to_edit.connect(live.show_scenario)
        self.grid_subgroups.chose.connect(self._show_choice)
        self._grid_part = holder(
            column(
                self._grid_name,
                self.grid_subgroups,
                self.grid.axis_names,
                self.grid,
                self._responses,
                spacing=SMALL,
            )
        )
        self.curves = ScenarioCurves(document)
        self.curves.about_to_edit.connect(live.show_scenario)
        self.messages = Messages()
        self.add = button("Add", self._add)
        self.remove = button("Remove", self._remove)
        self.paste = button("Paste", self._paste_all)
        self.add.setToolTip("Add a copy of the selected scenario")
        self.paste.setToolTip(
            "From a spreadsheet: all the scenarios as rows or, with two drugs, this grid"
        )
        self.regenerate = button(_REGENERATE, self._regenerate, "link")
        self.plot = CurvePlot("True DLT rates")
        set_height(self.plot, 226)
        self.plot.dragged.connect(self._drag)
        self.plot.released.connect(document.end_gesture)
        self.fields = _simulation_fields(document)
        self.onset = LateOnset(document, live)
        self.later = LaterCyclesCard(document, live)
        self.fold = Fold("Advanced", card(self.onset, *self.fields.values(), spacing=WIDE))
        self.run_as_run = button("Simulate the trial as it is run", self._simulate_as_run)
        self._offer = card(label(_WHOLE_COHORTS), row(self.run_as_run, STRETCH), spacing=SMALL)
        self.lay_out(
            "What might the truth be?",
            "Each scenario is a guess at the true rates, in per cent, with the right dose in "
            "bold. They follow your doses and target until you change one.",
            self.table,
            self._grid_part,
            self.messages,
            row(self.add, self.remove, self.paste, STRETCH, self.regenerate),
            self.later,
            self.plot,
            self.curves,
            self._offer,
            self.fold,
        )
        live.updated.connect(self._follow_choice)

    @classmethod
    def mends(cls, problem: Problem) -> bool:
        return super().mends(problem) or problem.path in (("timing", "non_evaluable"), _LEAVING)

    @property
    def _chosen(self) -> int:
        return self.live.scenario_among(len(self._shown))

    @property
    def _is_detailed(self) -> bool:
        """Whether a scenario has more curves than its row of the list could hold."""
        draft = self.document.draft
        return len(draft["agents"]) == 1 and (
            bool(draft.get("covariates")) or len(edits.curves_in(draft)) > 1
        )

    def reveal(self, problem: Problem) -> None:
        if problem.path[0] == "scenarios" and len(problem.path) > 1:
            self.live.show_scenario(int(problem.path[1]))

    def refresh(self) -> None:
        document, outline = self.document, Outline(self.document.draft)
        self._shown = edits.shown_scenarios(document.draft)
        names, judge = edits.scenario_names(self._shown), edits.judge_of(document.draft)
        best = edits.phase_two_judge_of(document.draft) if self._is_detailed else None
        headings = ["Right dose for escalation", "Best phase II dose"] if best else ["Right dose"]
        entries = [
            [
                Entry(name, is_name=True, **faults_at(document, ("scenarios", at, "name"))),
                *self._entries(at, outline, judge),
                *(self._entries(at, outline, best) if best else ()),
            ]
            for at, name in enumerate(names)
        ]
        self.table.blockSignals(True)
        self.table.show_entries(
            [
                "Scenario",
                *(
                    headings
                    if outline.has_two_drugs or self._is_detailed
                    else outline.axes[0].headings
                ),
            ],
            (),
            entries,
        )
        self.table.blockSignals(False)
        self.table.horizontalHeader().setSectionResizeMode(0, QHeaderView.ResizeMode.Interactive)
        self.table.setColumnWidth(0, min(max(self.table.sizeHintForColumn(0) + WIDE, 170), 340))
        self.plot.setVisible(not outline.has_two_drugs and not self._is_detailed)
        self.curves.setVisible(self._is_detailed and bool(self._shown))
        self.paste.setVisible(not self._is_detailed)
        self._grid_part.setVisible(outline.has_two_drugs and bool(self._shown))
        for part in (self.add, self.remove, self.paste, self.plot):
            part.setEnabled(bool(self._shown))
        is_own = bool(document.whole.get("scenarios"))
        self.regenerate.setVisible(
            is_own or not (edits.is_varied(document.draft) or document.has_arms)
        )
        self.regenerate.setText(_REGENERATE if is_own else "Add steep, flat and cliff-like curves")
        has_cycles, leaving = cycles_in(document.draft) > 1, self.fields["leave_per_cycle"]
        self.later.setVisible(has_cycles and bool(self._shown))
        leaving.setVisible(has_cycles or leaving.has_problem)
        self._say()
        self._show_choice()
        for field in self.fields.values():
            field.refresh()
            if field.has_problem:
                self.fold.unfold()
        self._offer.setVisible(not document.value(_AS_RUN))
        if any(
            each.path[2:] == ("late_share",) for each in document.problems_under(("scenarios",))
        ):
            self.fold.unfold()
        # The seed also draws the lots of a running trial's advice.
        self.fields["seed"].setEnabled(not records_of(document.whole))
        exact = self.fields["exact"]
        exact.setVisible(not (outline.has_two_drugs or document.has_arms) or exact.has_problem)

    def _entries(self, at: int, outline: Outline, judge: edits.Judge) -> list[Entry]:
        scenario = self._shown[at]
        rates, correct = scenario["toxicity"], judge(scenario)
        if outline.has_two_drugs or self._is_detailed:
            groups = [*(judge(scenario | each) for each in scenario.get("subgroups", ())), correct]
            labels = (", ".join(outline.labels[dose] for dose in each) or "none" for each in groups)
            faults = faults_at(self.document, ("scenarios", at))
            return [Entry("  |  ".join(labels), is_editable=False, is_name=True, **faults)]
        return [
            Entry(
                typed.show_percent(rate),
                is_bold=dose in correct,
                **faults_at(self.document, ("scenarios", at, "toxicity", dose)),
            )
            for dose, rate in enumerate(rates)
        ]

    def _say(self, note: str = "") -> None:
        document = self.document
        names, outline = edits.scenario_names(self._shown), Outline(document.draft)

        def place(problem: Problem) -> str:
            words = [names[int(at)] for at in problem.path[1:2]]
            if problem.path[2:3] == ("toxicity",) and (cell := problem.path[3:]):
                amounts = (
                    axis.ladder.in_words(int(at), with_name=outline.has_two_drugs)
                    for axis, at in zip(outline.axes, cell, strict=False)
                )
                words.append(" + ".join(amounts))
            return ", ".join(words)

        if not self._shown:
            note = "Scenarios are generated once the earlier pages have been fixed."
        self.messages.say(
            texts_of(document.problems_under(("scenarios",)), place),
            texts_of(document.cautions_under(("scenarios",)), place),
            note,
        )

    def _tell_of_paste(self, message: str, is_refusal: bool) -> None:
        if is_refusal:
            self.messages.say([message])
        else:
            self._say(message)

    def _select(self) -> None:
        if not self.table.signalsBlocked():
            self.live.show_scenario(self.table.currentIndex().row())

    def _follow_choice(self) -> None:
        if self.isVisible():
            self._show_choice()

    def _show_choice(self) -> None:
        if not self._shown:
            self.plot.draw(None)
            return
        outline, chosen, current = (
            Outline(self.document.draft),
            self._chosen,
            self.table.currentIndex(),
        )
        if current.row() != chosen:
            self.table.blockSignals(True)
            self.table.go_to(chosen, max(current.column(), 0))
            self.table.blockSignals(False)
        name = edits.scenario_names(self._shown)[chosen]
        self.onset.show_scenario(chosen, self._shown, name)
        if cycles_in(self.document.draft) > 1:
            self.later.show_scenario(chosen, self._shown[chosen])
        if self._is_detailed:
            self.curves.show_scenario(chosen, self._shown[chosen], name)
            return
        if outline.has_two_drugs:
            self._grid_name.setText(name)
            self.grid_subgroups.show_scenario(chosen, self._shown[chosen])
            for grid in (self.grid, self.response_grid):
                grid.show_scenario(chosen, self._shown[chosen], self.grid_subgroups.subgroup)
            self._responses.setVisible(edits.has_responses(self.document.draft))
            return
        curves = tuple(
            Curve("Others", Role.BACKGROUND, rates_of(each["toxicity"]))
            for at, each in enumerate(self._shown[:_MOST_IN_BACKGROUND])
            if at != chosen
        )
        edited = Curve(name, Role.EDITED, rates_of(self._shown[chosen]["toxicity"]))
        title = "True DLT rates: drag a point to change it"
        self.plot.draw(
            Curves(title, outline.axes[0], outline.target, (edited, *curves), is_full_scale=True)
        )

    def _edit(self, at: int, draft: Draft, place: object) -> None:
        self.live.show_scenario(at)
        self.document.edit(draft, "Scenario", (at, place))

    def _type(self, at: int, place: int, text: str) -> None:
        draft = self.document.draft
        if place:
            draft = edits.with_rate(draft, at, (place - 1,), typed.read_percent(text))
        else:
            draft = edits.with_scenario_value(
                draft, at, ("name",), text if text.strip() else ABSENT
            )
        self._edit(at, draft, place)

    def _drag(self, dose: int, rate: float) -> None:
        self._edit(
            self._chosen, edits.with_rate(self.document.draft, self._chosen, (dose,), rate), dose
        )

    def _add(self) -> None:
        draft, count = self.document.draft, len(self._shown)
        if self.attempt(
            lambda: edits.with_copy_of(draft, self._chosen), "Add scenario", self.messages
        ):
            self.live.show_scenario(count)

    def _remove(self) -> None:
        draft, rows = self.document.draft, self.table.selected_rows() or [self._chosen]
        self.attempt(lambda: edits.without_scenarios(draft, rows), "Remove scenario", self.messages)

    def _simulate_as_run(self) -> None:
        """Exact results are those of whole cohorts, so they give way."""
        draft = with_value(with_value(self.document.draft, _AS_RUN, True), _EXACT, ABSENT)
        self.document.end_gesture()
        self.document.edit(draft, "Simulate as run")

    def _regenerate(self) -> None:
        self.document.end_gesture()
        self.document.edit(edits.with_varied_scenarios(self.document.draft), "Generate scenarios")

    def _paste_all(self) -> None:
        self._paste(None, 0, QGuiApplication.clipboard().text())

    def _paste(self, at: int | None, place: int, text: str) -> None:
        if Outline(self.document.draft).has_two_drugs:
            self.grid.pasted.emit(0, 0, text)
            return
        notices = []

        def pasted() -> Draft:
            draft, notice = edits.with_scenarios_pasted(
                self.document.draft, at, max(place - 1, 0), cells_of(text)
            )
            notices.append(notice)
            return draft

        if self.attempt(pasted, "Paste scenarios", self.messages):
            self._say(notices[0])


def _simulation_fields(document: Document) -> dict[str, Field]:
    usual = SimulationSettings()
    trials = Binding(document, ("simulation", "trials"), "Simulated trials", usual.trials)
    seed = Binding(document, ("simulation", "seed"), "Random seed", usual.seed)
    fineness = Binding(
        document, ("simulation", "fineness"), "Fineness of integration", usual.fineness
    )
    exact = Binding(document, _EXACT, "Exact results", usual.exact)
    within = Binding(document, ("correct_within",), "Also count as right any dose within")
    return {
        "trials": Field(
            TextEditor(trials, typed.WHOLE),
            "For each design in each scenario. With 10,000, a share's standard error is at most "
            "half a percentage point.",
        ),
        "as_run": Field(
            FlagEditor(Binding(document, _AS_RUN, "Simulate the trial as it is run", False)),
            "A simulated trial then leaves a cohort early wherever the advice would.",
        ),
        "exact": Field(
            ChoiceEditor(exact, _EXACTNESS),
            "Works out every possible trial, so there is no Monte Carlo error, but every cohort "
            "is treated whole. It is for the CRM and most designs that run from a table.",
        ),
        "non_evaluable": replaced_field(document),
        "leave_per_cycle": Field(
            TextEditor(
                Binding(document, _LEAVING, "Patients who leave after each cycle", 0), typed.PERCENT
            ),
            "Such as for progression. It bears on the late DLTs that are seen.",
        ),
        "fineness": Field(
            TextEditor(fineness, typed.WHOLE),
            "For designs whose posterior is sampled. Try 8 to check that the results hold.",
        ),
        "seed": Field(
            TextEditor(seed, typed.WHOLE), "The same study and seed always give the same numbers."
        ),
        "correct_within": Field(
            TextEditor(within, typed.PERCENT),
            "Percentage points from the target. Left empty, only the nearest dose is right.",
        ),
    }
