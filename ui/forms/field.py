"""One line of a form: a label, its help, an editor, and what is wrong with the value."""

from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QWidget

from ui.forms.editors import Editor
from ui.widgets.basic import column, label, row
from ui.widgets.messages import Messages, texts_of
from ui.widgets.theme import SMALL, WIDE


class Field(QWidget):
    def __init__(self, editor: Editor, help_text: str) -> None:
        super().__init__()
        self.editor, self.messages = editor, Messages()
        self.path = editor.binding.path
        editor.setAccessibleDescription(help_text)
        self.name, self.help = label(editor.binding.label, "strong"), label(help_text, "help")
        words = column(self.name, self.help, spacing=2)
        if editor.is_wide:
            self.setLayout(column(words, editor, self.messages, spacing=SMALL + 2))
        else:
            line = row(words, spacing=WIDE)
            line.setStretch(0, 1)
            line.addWidget(editor, 0, Qt.AlignmentFlag.AlignTop)
            self.setLayout(column(line, self.messages, spacing=SMALL + 2))

    def reword(self, name: str, help_text: str) -> None:
        self.name.setText(name)
        self.help.setText(help_text)
        self.editor.setAccessibleDescription(help_text)

    @property
    def has_problem(self) -> bool:
        return bool(self.editor.binding.document.problems_under(self.path))

    def refresh(self, usual: Any = None) -> None:
        document, editor = self.editor.binding.document, self.editor
        editor.refresh(usual)
        problems, cautions = (
            texts_of([each for each in found if not editor.shows(each.path)], editor.place_of)
            for found in (document.problems_under(self.path), document.cautions_under(self.path))
        )
        self.messages.say(problems, cautions + editor.doubts())
        self.messages.offer_fixes(document, document.cautions_under(self.path))
