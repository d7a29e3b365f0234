"""The manual, validation from the menu, and use without a mouse or without sight."""

import json
import re

import pytest
from PySide6.QtCore import Qt
from PySide6.QtGui import QImage
from PySide6.QtWidgets import QAbstractButton, QApplication, QScrollArea, QTabBar

from engine.designs.catalogue import registry
from engine.selfcheck import report
from resources import EXAMPLES, MANUAL
from tests.support import data_of, partly_slow
from ui.help import manual
from ui.widgets.basic import Fold
from ui.widgets.tab_order import tab_stops


def anchors_of(page):
    return {"", *map(manual.slug, re.findall(r"^#+ (.*)", manual.text_of(page), re.M))}


def test_the_contents_list_every_page_and_every_link_leads_somewhere():
    assert set(manual.pages()) == {
        each.relative_to(MANUAL).as_posix() for each in MANUAL.rglob("*.md")
    }
    for page in manual.pages():
        for link in re.findall(r"\]\(([^)]+)\)", manual.text_of(page)):
            name, _, anchor = link.partition("#")
            target = (
                ((MANUAL / page).parent / name).resolve().relative_to(MANUAL.resolve()).as_posix()
                if name
                else page
            )
            if name.endswith(".png"):
                assert not QImage(str(MANUAL / target)).isNull()
            else:
                assert anchor in anchors_of(target), (page, link)


@pytest.mark.parametrize("method", registry.method_names())
def test_each_method_has_a_page_with_its_rule_its_limits_and_its_keys(method):
    assert {"the-rule", "limits"} <= anchors_of(f"designs/{method}.md")
    own = manual.text_of(f"designs/{method}.md")
    linked = re.findall(r"\]\(([\w./-]+\.md)", own.partition("## Settings")[2])
    pages = [each.removeprefix("../") if "/" in each else f"designs/{each}" for each in linked]
    text = own + " ".join(map(manual.text_of, [*pages, "reference/methods.md"]))
    shared = registry.shared_settings().model_fields
    assert not [
        key
        for key in registry.method(method).Settings.declared()
        if f"`{key}`" not in text and key not in shared
    ]


def test_f1_opens_the_manual_at_the_current_page(user):
    user.open(data_of(covariates=[{"name": "Age", "levels": ["Young", "Old"]}]))
    for page in user.workspace.each_page():
        name, _, anchor = page.manual_place.partition("#")
        assert anchor in anchors_of(name)
    user.go_to("Scenarios")
    user.press(Qt.Key.Key_F1)
    shown = user.window.manual
    assert (shown.isVisible(), shown.page) == (True, "setting-up.md")
    assert shown.text.verticalScrollBar().value() > 0
    user.design_form("BOIN")
    user.window.show_manual()
    assert shown.page == "designs/boin.md"
    shown.text.anchorClicked.emit("../reference/methods.md#interval-designs")
    assert shown.page == "reference/methods.md"
    user.click(shown.back)
    assert shown.page == "designs/boin.md"
    user.qtbot.waitUntil(shown.isActiveWindow)
    user.type_in(shown.search, "Hwang\r")
    assert (shown.page, shown.text.textCursor().selectedText()) == ("designs/cdp.md", "Hwang")
    listed = [shown.contents.item(at) for at in range(shown.contents.count())]
    assert [each.text() for each in listed if not each.isHidden()] == [
        "METHODS",
        "Conaway–Dunbar–Peddada",
    ]
    shown.search.clear()
    glossary = next(each for each in listed if each.text() == "Glossary")
    shown.contents.scrollToItem(glossary)
    place = shown.contents.visualItemRect(glossary).center()
    user.qtbot.mouseClick(shown.contents.viewport(), Qt.MouseButton.LeftButton, pos=place)
    assert shown.page == "glossary.md"


def test_the_window_validates_and_saves_the_report(user, asked, monkeypatch, tmp_path):
    few = report.reference_cases(is_full=False)[:3]
    monkeypatch.setattr(report, "reference_cases", lambda is_full: few)
    user.window.show_selfcheck()
    dialog = user.window.selfcheck
    user.click(dialog.run)
    user.qtbot.waitUntil(dialog.save.isEnabled, timeout=60_000)
    assert dialog.verdict.text().startswith("Passed")
    asked.answers = [tmp_path / "record.html"]
    user.click(dialog.save)
    assert few[0]["id"] in (tmp_path / "record.html").read_text("utf-8")


def each_view(user):
    for page in user.workspace.each_page():
        user.workspace.show_page(page)
        bars = [each for each in page.findChildren(QTabBar) if each.isVisible()]
        for at in range(bars[0].count()) if bars else [0]:
            for bar in bars:
                bar.setCurrentIndex(at)
            for fold in page.findChildren(Fold):
                fold.unfold()
            QApplication.processEvents()
            yield f"{page.title} {at}"
    user.window.toggle_meeting()
    QApplication.processEvents()
    yield "Meeting view"


@pytest.mark.parametrize(
    "example",
    partly_slow(
        ["ewoc", "efftox", "paediatric-2x3", "entrectinib", "two-arms"],
        lambda name: name == "efftox",
    ),
)
def test_every_control_has_a_name_and_tab_reaches_each_in_reading_order(user, example):
    user.open(
        json.loads((EXAMPLES / f"{example}.dosecraft").read_bytes()) | {"simulation": {"trials": 1}}
    )
    user.wait_for_results()
    for view in each_view(user):
        stops = list(tab_stops(user.window))
        names = [
            each.accessibleName() or (isinstance(each, QAbstractButton) and each.text())
            for each in stops
        ]
        assert all(names), (view, stops[names.index(next(name for name in names if not name))])
        assert not [each for each in stops if isinstance(each, QScrollArea)]
        # Tab stops once in a group of radio buttons, and the arrows do the rest.
        wanted = [
            each
            for each in stops
            if not (isinstance(each, QAbstractButton) and each.autoExclusive())
        ]
        wanted[0].setFocus()
        visited = [wanted[0]]
        for _ in stops:
            user.press(Qt.Key.Key_Tab)
            visited.append(QApplication.focusWidget())
        now = set(tab_stops(user.window))
        assert [each for each in dict.fromkeys(visited) if each in wanted and each in now] == [
            each for each in wanted if each in now
        ], view
