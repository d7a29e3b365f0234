"""The first screen of results, the first pages, and the size of text."""

import re

import pytest
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QApplication, QLabel, QScrollArea

from resources import EXAMPLES
from tests.support import SKELETON, data_of, grid_data
from tests.ui.user import CONTROL
from ui.state import preferences
from ui.widgets import theme

FOUR = [{"method": each} for each in ("three_plus_three", "boin", "i3plus3", "crm")]
SURFACE = [[0.1, 0.2, 0.4], [0.25, 0.45, 0.55]]


def words_on(view):
    return " ".join(each.text() for each in view.findChildren(QLabel) if each.isVisible())


def scrolls(view):
    for _ in range(3):
        QApplication.processEvents()
    area = view.findChild(QScrollArea)
    return bool(area.verticalScrollBar().maximum()), bool(area.horizontalScrollBar().maximum())


def test_the_first_screen_has_few_numbers_and_one_word_for_an_overdose(user):
    user.new_study()
    user.wait_for_verdict()
    words = words_on(summary := user.results_tab("Summary"))
    assert len(re.findall(r"[\d.]*\d", words.replace("3+3", ""))) <= 25
    assert not re.search("±|excessive|above the MTD|overdos", words)
    assert scrolls(summary) == (False, False)


@pytest.mark.parametrize("data", [data_of(designs=FOUR), grid_data("boin_combination", (3, 3))])
def test_four_designs_or_two_drugs_need_no_scrolling(user, data):
    user.open(data)
    user.wait_for_verdict()
    assert scrolls(user.results_tab("Summary")) == (False, False)


def test_a_card_has_its_designs_own_figures(user):
    user.open(data_of(toxicity=SKELETON, designs=FOUR[:2]))
    snapshot, summary = user.wait_for_results(), user.results_tab("Summary")
    for at, card in enumerate(summary.cards.shown):
        found = snapshot.result(at, 0).measures
        shares, high = found.selection, sum(found.patients[3:])
        ends = found.no_selection, sum(shares[:2]), shares[2], sum(shares[3:])
        assert card.bar.shares == pytest.approx(ends)
        assert card.people.counts == (round(found.total_patients), round(high))
        assert card.patients.text() == (
            f"{found.total_patients:.0f} patients, and {high:.1f} get too high a dose"
        )
        low, long = (round(each / 30.4375) for each in found.get("duration_range"))
        assert card.months.text() == f"{low} to {long} months"
    user.click(summary.details)
    assert user.workspace.results.details.isVisible()


def test_the_design_is_chosen_on_its_card_and_shows_in_the_sidebar(user):
    user.open(data_of(toxicity=SKELETON, designs=FOUR))
    snapshot = user.wait_for_verdict()
    assert user.workspace.chosen.text() == "No design chosen yet"
    user.choose_design("CRM")
    cards = user.workspace.results.summary.cards.shown
    assert ["In the protocol" in each.choose.text() for each in cards] == [False] * 3 + [True]
    assert (user.workspace.chosen.text(), user.live.snapshot) == ("Design: CRM", snapshot)
    user.click(cards[3].cautions)
    assert "never stops" in user.workspace.results.details.view.cautions.text()
    page = user.go_to("Protocol")
    user.qtbot.waitUntil(page.save_buttons[".pdf"].isEnabled)
    assert (page.design.currentText(), "never stops" in page.messages.text()) == ("CRM", True)
    user.shortcut("z")
    assert user.document.study.protocol_design is None


def test_a_heatmap_rises_upwards_with_its_totals_and_its_overdoses_apart(user):
    user.open(grid_data("boin_combination", toxicity=SURFACE))
    found = user.wait_for_results().result(0, 0).measures
    plots = user.results_tab("Summary").plots
    plot = plots.selection_map
    (panel,) = plot.content.panels
    assert plot.position_of(3).y() < plot.position_of(0).y()
    assert panel.too_high == (False, False, True, False, True, True)
    assert panel.totals == (
        f"Right {found.correct_selection:.0%} · too high {found.too_high_selection:.0%}"
    )
    user.pick(plots.shown, "Show patients")
    assert (plots.allocation_map.isVisible(), plot.isVisible()) == (True, False)


def test_text_is_made_larger_by_keys_and_the_size_is_remembered(user):
    user.open(data_of(toxicity=SKELETON, designs=FOUR))
    user.wait_for_results()
    summary = user.results_tab("Summary")
    parts = summary.answer, summary.cards.shown[0].patients, user.workspace.next

    def sizes():
        return [*(each.fontMetrics().height() for each in parts), summary.plots.curves.zoom]

    usual = sizes()
    for key in (Qt.Key.Key_Plus, Qt.Key.Key_Equal):
        user.press(key, CONTROL)
    assert all(now > 1.15 * before for now, before in zip(sizes(), usual, strict=True))
    assert (preferences.text_size(), theme.text_size(), scrolls(summary)[1]) == (1.3, 1.3, False)
    for _ in range(2):
        user.press(Qt.Key.Key_Minus, CONTROL)
    assert (sizes(), preferences.text_size()) == (usual, 1)


def test_three_examples_come_first_and_the_rest_are_one_click_away(user):
    start = user.window.start
    assert set(start.examples) == {each.stem for each in EXAMPLES.glob("*.dosecraft")}
    assert sum(each.isVisible() for each in start.examples.values()) == 3
    user.click(start.more.toggle)
    assert all(each.isVisible() for each in start.examples.values())


def test_the_trial_page_fits_and_its_suggestions_follow_the_ticks(user):
    user.new_study()
    page = user.workspace.trial
    assert (scrolls(page), page.accrual.editor.line.text()) == ((False, False), "2")
    for key, methods in (("table", {"boin"}), ("model", {"crm", "blrm"})):
        user.click(page.unusual.ticks[key])
        assert methods <= {each.method for each in user.document.study.designs}
    assert not page.unusual.ticks["table"].isChecked()
    user.window.resize(1000, 520)
    assert scrolls(page) == (True, False)
    assert page.outcome.visibleRegion().boundingRect() == page.outcome.rect()


def test_typing_on_arrival_replaces_the_value_and_alt_n_goes_on(user):
    user.new_study()
    for _ in range(2):
        user.press(Qt.Key.Key_N, Qt.KeyboardModifier.AltModifier)
        user.qtbot.waitUntil(lambda: not user.workspace.next.isDown())
    user.write("30")
    study = user.document.study
    assert (user.workspace.page.title, study.target) == ("Target", 0.3)
    assert (study.title, study.agents[0].name) == ("", "")
