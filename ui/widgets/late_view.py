"""A tab whose contents are made when they are first wanted, so that its page opens sooner."""

from collections.abc import Callable
from functools import cached_property
from typing import Generic, TypeVar

from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QWidget

from ui.state.overrides import may_fail
from ui.widgets.basic import column

ViewT = TypeVar("ViewT", bound=QWidget)


class LateView(QWidget, Generic[ViewT]):
    def __init__(self, make: Callable[[], ViewT]) -> None:
        super().__init__()
        self._make, self._layout = make, column()
        self.setLayout(self._layout)

    @cached_property
    def view(self) -> ViewT:
        self._layout.addWidget(view := self._make())
        return view

    @may_fail
    def showEvent(self, event: QShowEvent) -> None:
        super().showEvent(event)
        self.view.show()
