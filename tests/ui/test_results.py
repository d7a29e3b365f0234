import xml.etree.ElementTree as ElementTree

import pytest
from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QColor, QImage
from PySide6.QtSvg import QSvgRenderer
from PySide6.QtWidgets import QApplication, QScrollBar

from tests.support import SKELETON, data_of, partly_slow
from ui.plots import export
from ui.widgets import theme

TABS = ("Summary", "Details", "By scenario", "By dose", "Decision table", "Example trial")
DESIGNS = [{"method": method} for method in ("three_plus_three", "boin", "i3plus3", "crm")]


@pytest.mark.parametrize(
    "toxicity",
    partly_slow([[0] * 5, [1] * 5, [0.1, 0.3], [0.02] * 30], lambda rates: rates[0] == 1),
)
def test_every_view_draws_at_the_extremes(user, toxicity):
    user.open(data_of(doses=len(toxicity), toxicity=toxicity, designs=DESIGNS[:3]))
    user.wait_for_results()
    for tab in TABS:
        user.results_tab(tab).grab()
    example = user.workspace.results.example.view
    user.qtbot.waitUntil(lambda: example.trial is not None)
    example.slider.setValue(example.slider.maximum())
    assert "Stop" in example.account.text()
    plots = user.workspace.results.summary.plots
    for plot in (
        plots.curves,
        plots.selection,
        plots.allocation,
        example.dose_sequence,
        example.curves,
    ):
        assert plot.content is not None
        assert not export.picture_of(plot).isNull()


def test_the_decision_table_is_boins_published_one(user):
    user.open(data_of(designs=DESIGNS, target=0.3))
    rules = user.results_tab("Decision table")
    assert rules.design.currentText() == "BOIN"
    assert [each.text for each in rules.table.table.rows[5]] == [
        "6",
        "0 to 1",
        "2",
        "3",
        "4 or more",
    ]
    user.pick(rules.design, "CRM")
    assert not rules.table.isVisible()


def test_the_example_trial_moves_its_curve_patient_by_patient(user):
    user.open(data_of("crm"))
    user.wait_for_results()
    view = user.results_tab("Example trial")
    user.qtbot.waitUntil(lambda: view.trial is not None)
    prior = view.curves.content.curves[1].rates
    user.click(view.forward)
    assert view.event_text.text().startswith("Patient 1 got 10 mg")
    assert view.dose_sequence.content.doses == (0,)
    assert view.curves.content.curves[1].rates != prior
    view.slider.setFocus()
    user.press(Qt.Key.Key_End)
    assert len(view.dose_sequence.content.doses) == 30
    first = view.trial
    user.click(view.another)
    user.qtbot.waitUntil(lambda: view.trial is not None)
    assert view.trial.dlts != first.dlts


def test_a_table_is_copied_and_saved_with_formulas_as_text(user, asked):
    user.open(data_of({"method": "boin", "name": "=1+1"}, toxicity=SKELETON))
    share = user.wait_for_results().result(0, 0).measures.correct_selection
    table = user.results_tab("Details").tables["Selections"]
    user.click(table.copy_button)
    assert f"\n'=1+1\t{100 * share:g}%\t" in QApplication.clipboard().text()
    asked.answers = [path := user.folder / "table.csv"]
    user.click(table.save_button)
    assert path.read_text("utf-8-sig") == QApplication.clipboard().text().replace("\t", ",")


def test_large_doses_keep_their_own_unit_on_the_axis(user):
    user.open(data_of(doses=[1000, 2000, 4000]))
    user.wait_for_results()
    axis = user.workspace.results.summary.plots.curves.bottom
    assert axis.label.toPlainText().strip() == "A (mg)"


@pytest.mark.parametrize("suffix", [".png", ".svg"])
def test_a_saved_plot_is_on_white_with_its_bars_at_their_values(user, asked, suffix):
    user.open(data_of(toxicity=SKELETON))
    user.window.appearances["dark"].trigger()
    user.wait_for_results()
    plot = user.workspace.results.summary.plots.selection
    assert plot.backgroundBrush().color() == QColor(theme.DARK.surface)
    asked.answers = [path := user.folder / f"plot{suffix}"]
    plot.export_button.menu().actions()[1].trigger()
    if suffix == ".svg":
        assert "Chance of selecting each dose" in "".join(
            ElementTree.parse(path).getroot().itertext()
        )
        assert QSvgRenderer(str(path)).isValid()
    picture = QImage(str(path)).scaled(export.SIZE)
    printed, height = plot.for_print(export.SIZE), plot.content.series[0].values[2]

    def colour_at(share):
        point = printed.area.mapViewToScene(QPointF(2.2, share))
        return picture.pixelColor(printed.mapFromScene(point)).name().upper()

    assert picture.pixelColor(2, 2) == QColor("white")
    assert colour_at(height - 0.015) == theme.LIGHT.designs[0]
    assert colour_at(height + 0.015) != theme.LIGHT.designs[0]


def test_a_long_scenario_name_fits_in_its_list(user):
    name = "Renal impairment lowers the MTD two levels"
    user.open(data_of() | {"scenarios": [{"name": name, "toxicity": SKELETON}]})
    user.wait_for_results()
    picker = user.results_tab("Summary").scenario
    user.reach(picker)
    assert picker.currentText() == name
    assert picker.width() > picker.fontMetrics().horizontalAdvance(name) + 30


def test_a_long_and_wide_table_of_scenarios_keeps_both_its_scroll_bars_in_sight(user):
    scenarios = [{"toxicity": [0.1, 0.2 + at / 100]} for at in range(30)]
    designs = [{"method": "boin"}] * 12
    user.open(data_of(doses=2, designs=designs, scenarios=scenarios, simulation={"trials": 1}))
    user.wait_for_results()
    view = user.results_tab("By scenario")
    user.reach(view.table)
    bars = [each for each in view.findChildren(QScrollBar) if each.isVisible()]
    assert len(bars) == len({each.orientation() for each in bars}) == 2
    assert all(each.visibleRegion().boundingRect() == each.rect() for each in bars)


def test_a_very_large_study_is_shown_a_part_at_a_time(user, asked, monkeypatch):
    monkeypatch.setattr("engine.simulation.tasks.MANY_RESULTS", 6)
    monkeypatch.setattr("ui.results.breakdowns.MANY_RESULTS", 6)
    scenarios = [{"name": f"S{at}", "toxicity": [0.1, 0.2 + at / 20]} for at in range(1, 8)]
    designs = [{"method": "boin"}, {"method": "crm"}]
    user.open(data_of(doses=2, designs=designs, scenarios=scenarios, simulation={"trials": 20}))
    user.wait_for_verdict()
    view = user.results_tab("By scenario")
    assert [line[0].text for line in view.table.table.rows] == ["S1", "S2", "S3"]
    user.pick(view.part, "Scenarios 7 to 7")
    assert [line[0].text for line in view.table.table.rows] == ["S7"]

    page = user.go_to("Protocol")
    assert "There is no preview" in page.messages.text()
    user.click(page.choose)
    asked.answers = [user.folder / "all.xlsx"]
    user.click(page.save_buttons[".xlsx"])
    assert (user.folder / "all.xlsx").stat().st_size
