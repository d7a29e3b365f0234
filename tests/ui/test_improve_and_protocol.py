"""The Improve and Protocol pages, by real clicks and keys."""

import docx
from PySide6.QtCore import Qt

import engine
from tests.support import SKELETON, data_of


def searched(user, tab):
    page = user.go_to("Improve")
    user.open_tab(page.tabs.tabBar(), tab)
    view = page.tabs.currentWidget()
    if view.answer is None and not view.is_running:
        user.click(view.run)
    user.qtbot.waitUntil(lambda: not view.is_running, timeout=120_000)
    return view


def test_the_smallest_size_is_marked_and_forgotten_after_an_edit(user):
    user.open(data_of(toxicity=SKELETON))
    view = searched(user, "How many")
    user.type_in(view.goal, "50")
    size = view.answer.curves[0].smallest(0.5).size
    assert view.verdict.text().startswith(f"BOIN reaches it with {size} patients")
    assert view.accuracy.content.labels[0][:2] == (str(size), size)
    user.type_in(user.go_to("Target").target, "30")
    assert view.answer is None


def test_tuning_is_applied_as_one_edit(user):
    user.open(data_of({"method": "crm", "prior_sd": 0.1, "prior_mtd": 1}, toxicity=SKELETON))
    before, view = user.document.study, searched(user, "Tune")
    changes = view.answer.winner.changes
    user.click(view.apply)
    assert user.document.study.designs[0].model_dump(include=set(changes)) == changes
    user.shortcut("z")
    assert user.document.study == before


def test_the_worst_random_curves_can_become_scenarios(user):
    user.open(data_of(toxicity=SKELETON, simulation={"trials": 20}))
    view = searched(user, "Stress")
    assert len(view.accuracy.content.traces[0].points) == 300
    worst = view.answer.snapshot.toxicity(view.answer.worst(0)[0])
    user.click(view.keep)
    assert list(user.document.study.scenarios[1].toxicity) == worst.tolist()


def test_the_design_check_speaks_plainly(user):
    user.open(data_of("crm"))
    assert any("Add a safety stop" in each.text for each in searched(user, "Design check").answer)


def test_the_protocol_is_previewed_and_a_failed_save_offers_another_place(user, asked):
    user.open(
        data_of(
            toxicity=SKELETON, designs=[{"method": "boin"}, {"method": "crm"}], title="<i>T</i>"
        )
    )
    user.wait_for_verdict()
    page = user.go_to("Protocol")
    user.pick(page.design, "CRM")
    user.qtbot.waitUntil(lambda: "Continual reassessment" in page.paper.toPlainText())
    assert page.paper.toPlainText().startswith("<i>T</i>")
    assert page.aside.text().endswith("No design is in the protocol until you choose one.")
    assert not page.save_buttons[".docx"].isEnabled()
    user.click(page.choose)
    asked.answers = [
        user.folder / "gone" / "p.docx",
        "Choose another place",
        path := user.folder / "p.docx",
    ]
    user.qtbot.waitUntil(page.save_buttons[".docx"].isEnabled)
    user.click(page.save_buttons[".docx"])
    assert docx.Document(path).paragraphs[0].text == "<i>T</i>"
    assert "Appendix" in page.paper.toPlainText()
    user.pick(page.part, "Short section alone")
    user.qtbot.waitUntil(lambda: "Sample size" in page.paper.toPlainText())
    assert "Appendix" not in page.paper.toPlainText()
    asked.answers = [slides := user.folder / "p.pptx"]
    user.click(page.save_buttons[".pptx"])
    assert engine.load_study(slides).protocol_design == "CRM"
    user.type_in(user.go_to("Target").target, "x")
    user.go_to("Protocol")
    assert not page.paper.toPlainText()
    assert not page.save_buttons[".pdf"].isEnabled()


def test_improve_opens_on_its_answer(user):
    user.open(data_of(toxicity=SKELETON))
    view = user.go_to("Improve").sizes
    assert view.is_running
    user.qtbot.waitUntil(lambda: view.answer is not None, timeout=120_000)
    assert "BOIN" in view.verdict.text()
    user.type_in(view.goal, "99")
    assert "The most accurate was BOIN with" in view.verdict.text()


def test_a_blank_is_typed_once_and_kept_without_another_simulation(user, asked):
    user.open(data_of(toxicity=SKELETON))
    snapshot, page = user.wait_for_verdict(), user.go_to("Protocol")
    user.qtbot.waitUntil(lambda: "the definition of a DLT]" in page.paper.toPlainText())
    assert page.blanks.heading.text() == "Blanks to fill in: 8"
    assert not page.blanks.fields["response"].isVisible()
    user.type_in(page.blanks.fields["dlt"], "Any <b> grade 4")
    user.qtbot.waitUntil(lambda: "28 days. Any <b> grade 4" in page.paper.toPlainText())
    assert (page.blanks.heading.text(), user.live.snapshot) == ("Blanks to fill in: 7", snapshot)
    user.press(Qt.Key.Key_S, Qt.KeyboardModifier.ControlModifier)
    assert engine.load_study(user.document.path).protocol_text == {"dlt": "Any <b> grade 4"}
