"""Priors, trade-offs and scores, entered as a clinician would."""

import pytest
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest

from tests.support import data_of
from tests.ui.user import LEFT


def test_guesses_make_a_prior_whose_band_worth_and_bars_are_drawn(user):
    user.open(data_of("blrm"))
    editor = user.design_form("BLRM").fields["toxicity_guesses"].editor
    vague = editor.worth.text()
    for dose, guess in ((0, ("2", "5", "12")), (3, ("18", "30", "45"))):
        for line, text in enumerate(guess):
            user.type_in_cell(editor.table, line, dose, text)
    assert user.document.value(("designs", 0, "toxicity_guesses")) == [
        [0.02, 0.05, 0.12],
        None,
        None,
        [0.18, 0.3, 0.45],
        None,
    ]
    (curve,) = editor.plot.content.curves
    assert [curve.band[0][3], curve.rates[3], curve.band[1][3]] == pytest.approx(
        [0.18, 0.3, 0.45], abs=0.01
    )
    assert editor.worth.text() != vague
    assert [sum(each) for each in zip(*editor.bars.content.shares, strict=True)] == pytest.approx(
        [1] * 5
    )
    assert editor.bars.content.limit == 0.25

    user.type_in_cell(editor.table, 1, 3, "60")
    assert "40 mg: Put the best guess" in editor.parent().messages.text()
    user.click_cell(editor.table, 0, 3)
    user.press(Qt.Key.Key_Delete)
    assert user.document.study.designs[0].toxicity_guesses[3] is None
    user.click(user.go_to("Doses").agent.add)
    assert len(user.document.study.designs[0].toxicity_guesses) == 6


@pytest.mark.slow
def test_answering_that_response_matters_leads_to_a_trade_off_and_scores(user):
    user.new_study()
    user.document.set(("simulation", "trials"), 20, "Trials")
    user.click(user.workspace.trial.unusual.ticks["response"])
    assert user.wait_for_results().design_names == ["BOIN", "BOIN12", "EffTox"]
    assert "Response peaks, then falls" in user.live.snapshot.scenarios

    plot = user.design_form("EffTox").fields["contour"].editor.plot
    user.reach(plot)
    assert len(plot.content.doses) == 5
    for goal in ((0.8, 0.2), (0.3, 0.2)):
        QTest.mousePress(
            plot.viewport(), LEFT, pos=plot.position_of(*plot.content.points[2]).toPoint()
        )
        QTest.mouseMove(plot.viewport(), end := plot.position_of(*goal).toPoint())
        QTest.mouseRelease(plot.viewport(), LEFT, pos=end)
        # The second goal would make no curve, so the point stays.
        assert user.document.study.designs[2].contour[2] == pytest.approx((0.8, 0.2), abs=0.011)

    user.type_in_cell(user.design_form("BOIN12").fields["utilities"].editor.table, 1, 0, "45")
    assert user.document.study.designs[1].utilities.both == 45

    curves = user.go_to("Scenarios").curves
    user.pick(curves.correlation, "respond more often (correlation 0.3)")
    assert [each.correlation for each in user.document.study.scenarios].count(0.3) == 1
    user.wait_for_results()
    summary = user.results_tab("Summary")
    assert "finds the dose that it seeks" in summary.answer.text()
    aims = [each.aim.text() for each in summary.cards.shown]
    assert ("the MTD" in aims[0], "rates best" in aims[-1]) == (True, True)


def test_the_designs_page_suggests_a_few_and_folds_the_rest(user):
    user.new_study()
    user.click(user.workspace.trial.unusual.ticks["late"])
    page = user.go_to("Designs")
    user.open_tab(page.tabs, "+ Add")
    offers = page.offers
    user.reach(offers.groups["Run from a model"])
    assert [key for key, each in offers.add_buttons.items() if each.isVisible()] == [
        "rolling_six",
        "tite_boin",
        "tite_crm",
    ]
    user.click(offers.groups["Run from a model"].toggle)
    user.click(offers.add_buttons["ewoc"])
    assert user.document.study.designs[-1].method == "ewoc"
