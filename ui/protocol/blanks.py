"""The protocol's blanks, as fields. What is typed is kept in the study."""

from collections.abc import Mapping

from PySide6.QtWidgets import QWidget

from engine.study.blanks import BLANKS
from ui.forms.editors import Binding, NotesEditor
from ui.forms.field import Field
from ui.state.document import Document
from ui.widgets.basic import STRETCH, column, label, scrolling
from ui.widgets.theme import GAP


class Blanks(QWidget):
    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document = document
        self._drafts: Mapping[str, str] = {}
        self._editors = {
            key: NotesEditor(Binding(document, ("protocol_text", key), each.label))
            for key, each in BLANKS.items()
        }
        self.fields = {
            key: Field(editor, f"{BLANKS[key].prompt[0].upper()}{BLANKS[key].prompt[1:]}.")
            for key, editor in self._editors.items()
        }
        self.heading = label(role="lead")
        fields = column(*self.fields.values(), STRETCH, spacing=GAP + 4)
        fields.setContentsMargins(0, 0, GAP, 0)
        self.setLayout(column(self.heading, scrolling(fields)))

    def show_blanks(self, drafts: Mapping[str, str] | None = None) -> None:
        """`drafts` has the keys of those in the document, as a report gives them."""
        self._drafts = drafts = self._drafts if drafts is None else drafts
        for key, field in self.fields.items():
            field.setVisible(key in drafts or field.has_problem)
            field.refresh()
            self._editors[key].box.setPlaceholderText(
                drafts.get(key, "") and "Drafted from the results. Type to replace it."
            )
        typed = self._document.value(("protocol_text",), {})
        left = sum(not (draft or typed.get(key, "").strip()) for key, draft in drafts.items())
        self.heading.setText(f"Blanks to fill in: {left}" if left else "Your own text")
