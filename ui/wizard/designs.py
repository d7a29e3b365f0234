"""The Designs page: a tab for each design, and one that adds another."""

from itertools import chain

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QScrollArea, QStackedWidget, QTabBar

from engine.common.problems import Problem, refusal
from engine.designs.catalogue import registry
from engine.study import limits
from engine.study.draft import ABSENT, Draft, with_value
from ui.editing.arm_view import own_settings
from ui.editing.arms import with_method_in_arm
from ui.editing.designs import entry_for, names_in, other_methods, suggested_methods
from ui.editing.earlier import as_alike_as_the_rest
from ui.editing.scenarios import with_responses
from ui.forms.design_form import DesignForm
from ui.plots.marks import design_icon
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.widgets import theme
from ui.widgets.basic import (
    STRETCH,
    Picker,
    button,
    column,
    holder,
    label,
    row,
    scrolling,
    without_mnemonics,
)
from ui.widgets.messages import Messages
from ui.widgets.page import Page
from ui.wizard.design_offers import DesignOffers

_LONGEST_TAB = 24


class DesignsPage(Page):
    title = "Designs"
    holds_design = True
    keys = ("designs",)

    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live)
        self.tabs = QTabBar(expanding=False, drawBase=False)
        self.tabs.setAccessibleName("Designs")
        self.tabs.setElideMode(Qt.TextElideMode.ElideNone)
        self.tabs.currentChanged.connect(self.refresh)
        self.remove = button("Remove", self._remove, "link")
        self.remove.setToolTip("Remove this design from the study")
        self.messages = Messages()
        self.offers = DesignOffers(self._add)
        self.in_arm, self._methods = Picker("What this arm uses", 24), list[str | None]()
        self.in_arm.activated.connect(self._use_in_arm)
        self._arm_row = holder(
            row(label("This arm uses", "strong", wraps=False), self.in_arm, STRETCH)
        )
        self._forms: dict[tuple[int, str, int], tuple[DesignForm, QScrollArea]] = {}
        self._stack, self._is_read_only = QStackedWidget(), False
        self._stack.addWidget(scrolling(column(self.offers, STRETCH)))
        top = row(self.tabs, self.remove)
        top.setStretch(0, 1)
        self.lay_out(
            "Which designs will you compare?",
            "Each is tried on the same simulated patients. A new one starts with the safety net "
            "on. Add one twice to compare its settings.",
            top,
            self._arm_row,
            self.messages,
            self._stack,
            scrolls=False,
        )
        document.opened.connect(self._forget)

    def set_read_only(self, is_read_only: bool) -> None:
        """Each design can still be looked at."""
        self._is_read_only = is_read_only
        self.remove.setVisible(not is_read_only)
        for part in (self.offers, self.in_arm, *(form for form, _ in self._forms.values())):
            part.setEnabled(not is_read_only)

    @property
    def form(self) -> DesignForm:
        """The form of the design whose tab is open."""
        position = self.tabs.currentIndex()
        draft = self.document.draft
        key = position, draft["designs"][position]["method"], len(draft["agents"])
        if key not in self._forms:
            form = DesignForm(self.document, *key)
            form.setEnabled(not self._is_read_only)
            self._forms[key] = form, scrolling(column(form))
            self._stack.addWidget(self._forms[key][1])
        self._stack.setCurrentWidget(self._forms[key][1])
        return self._forms[key][0]

    @property
    def manual_place(self) -> str:
        method = self.document.value(("designs", self.tabs.currentIndex(), "method"))
        return f"designs/{method}.md" if method else "choosing-a-design.md"

    def _forget(self) -> None:
        for _, area in self._forms.values():
            self._stack.removeWidget(area)
            area.deleteLater()
        self._forms.clear()
        self._name_tabs(0)

    def reveal(self, problem: Problem) -> None:
        if len(problem.path) > 1:
            self.tabs.setCurrentIndex(int(problem.path[1]))

    def refresh(self) -> None:
        count, shown = len(self.document.draft["designs"]), self.tabs.currentIndex()
        was_adding = 0 < shown == self.tabs.count() - 1
        self._name_tabs(count if was_adding else min(max(shown, 0), count - 1))
        is_adding = self.tabs.currentIndex() == count
        self.remove.setVisible(not is_adding)
        self.remove.setEnabled(count > 1)
        self.messages.say()
        self._arm_row.setVisible(self.document.has_arms and not is_adding)
        if self.document.has_arms and not is_adding:
            self._offer_methods()
        if is_adding:
            self.offers.show_for(self.document.draft)
            self._stack.setCurrentIndex(0)
        else:
            self.form.refresh()

    def _offer_methods(self) -> None:
        whole, draft = self.document.whole, self.document.draft
        entry, name = (
            whole["designs"][self.tabs.currentIndex()],
            whole["arms"][self.document.arm]["name"],
        )
        others = chain(suggested_methods(draft), *other_methods(draft).values())
        self._methods = [None, *dict.fromkeys((entry["method"], *others))]
        titles = (registry.method(each).about.title for each in self._methods if each)
        own = own_settings(whole, entry).get(name, {}).get("method")
        self.in_arm.offer(
            [
                "The settings that the arms share",
                *(f"{each}, with its own settings" for each in titles),
            ],
            self._methods.index(own) if own in self._methods else -1,
        )

    def _use_in_arm(self, choice: int) -> None:
        document = self.document
        places = self.tabs.currentIndex(), document.arm
        document.edit(with_method_in_arm(document.whole, *places, self._methods[choice]), "Design")

    def _name_tabs(self, shown: int) -> None:
        names, tabs = names_in(self.document.draft), self.tabs
        tabs.blockSignals(True)
        while tabs.count() > len(names):
            tabs.removeTab(tabs.count() - 1)
        for position, name in enumerate(names):
            if position == tabs.count():
                tabs.addTab("")
            short = name if len(name) <= _LONGEST_TAB else f"{name[: _LONGEST_TAB - 1]}…"
            flag = "  ⚠" if self.document.problems_under(("designs", position)) else ""
            tabs.setTabText(position, without_mnemonics(short) + flag)
            tabs.setTabIcon(position, design_icon(position, theme.current()))
        tabs.addTab("+ Add a design")
        tabs.setCurrentIndex(shown)
        tabs.blockSignals(False)

    def _add(self, method: str) -> None:
        draft = self.document.draft

        def added() -> Draft:
            if len(draft["designs"]) >= limits.MAX_DESIGNS:
                raise refusal(f"The limit is {limits.MAX_DESIGNS} designs. Remove one first.")
            entry = as_alike_as_the_rest(draft, entry_for(draft, method))
            return with_responses(draft | {"designs": [*draft["designs"], entry]})

        if self.attempt(added, "Add design", self.messages):
            self.tabs.setCurrentIndex(len(draft["designs"]))

    def _remove(self) -> None:
        draft = with_value(self.document.draft, ("designs", self.tabs.currentIndex()), ABSENT)
        self.document.edit(draft, "Remove design")
