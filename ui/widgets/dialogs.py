"""Every question that blocks the window. Their text is always plain."""

from collections.abc import Callable, Sequence
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QDialog, QFileDialog, QLineEdit, QListWidget, QMessageBox, QWidget

from ui.state.preferences import usual_folder
from ui.widgets.basic import STRETCH, button, column, label, row
from ui.widgets.theme import WIDE


def _box(parent: QWidget, heading: str, text: str) -> QMessageBox:
    box = QMessageBox(parent)
    box.setWindowTitle("Dosecraft")
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setText(f"{heading}\n\n{text}")
    return box


def tell(parent: QWidget, heading: str, text: str, details: str = "") -> None:
    box = _box(parent, heading, text)
    box.setDetailedText(details)
    box.addButton(QMessageBox.StandardButton.Ok)
    box.exec()
    box.deleteLater()


def ask(parent: QWidget, heading: str, text: str, answers: Sequence[str], safest: int = 0) -> str:
    """Enter gives the `safest` answer, and Escape the last."""
    box = _box(parent, heading, text)
    buttons = [box.addButton(each, QMessageBox.ButtonRole.ActionRole) for each in answers]
    box.setDefaultButton(buttons[safest])
    box.setEscapeButton(buttons[-1])
    box.exec()
    clicked = box.clickedButton()
    box.deleteLater()
    return next((a for a, b in zip(answers, buttons, strict=True) if b is clicked), answers[-1])


def ask_reason(parent: QWidget, heading: str, text: str, action: str) -> str | None:
    """`None` if it is cancelled. It cannot be accepted with no reason."""
    box = QDialog(parent)
    box.setWindowTitle("Dosecraft")
    line = QLineEdit(maxLength=1000, placeholderText="The reason, for the log")
    line.setAccessibleName("Reason")
    accept = button(action, box.accept, "primary")
    accept.setDefault(True)
    accept.setEnabled(False)
    line.textChanged.connect(lambda typed: accept.setEnabled(bool(typed.strip())))
    ending = row(STRETCH, button("Cancel", box.reject), accept)
    box.setLayout(
        column(label(heading, "lead"), label(text), line, ending, margin=WIDE, spacing=WIDE)
    )
    box.setMinimumWidth(480)
    reason = line.text().strip() if box.exec() else None
    box.deleteLater()
    return reason


def choose(
    parent: QWidget, heading: str, text: str, options: Sequence[str], action: str
) -> int | None:
    """The position of the option that is chosen, or `None`."""
    box, listing = QDialog(parent), QListWidget()
    box.setWindowTitle("Dosecraft")
    listing.setProperty("role", "contents")
    listing.setAccessibleName(heading)
    listing.addItems(options)
    listing.setCurrentRow(0)
    accept = button(action, box.accept, "primary")
    accept.setDefault(True)
    ending = row(STRETCH, button("Cancel", box.reject), accept)
    box.setLayout(
        column(label(heading, "lead"), label(text, "muted"), listing, ending, margin=WIDE)
    )
    box.resize(720, 380)
    chosen = listing.currentRow() if box.exec() else None
    box.deleteLater()
    return chosen


def file_to_open(parent: QWidget, title: str, kinds: str) -> Path | None:
    name, _ = QFileDialog.getOpenFileName(
        parent, title, str(usual_folder()), f"{kinds};;All files (*)"
    )
    return Path(name) if name else None


def file_to_write(parent: QWidget, title: str, name: str, kinds: dict[str, str]) -> Path | None:
    """`kinds` gives the description of each ending, such as ".png". One of them is always used."""
    filters = {f"{label} (*{suffix})": suffix for suffix, label in kinds.items()}
    stem = "".join(letter if letter.isalnum() or letter in "+-," else " " for letter in name)
    suggested = usual_folder() / (" ".join(stem[:80].split()) or "Dosecraft")
    chosen, kind = QFileDialog.getSaveFileName(parent, title, str(suggested), ";;".join(filters))
    if not chosen:
        return None
    if Path(chosen).suffix.lower() in kinds:
        return Path(chosen)
    path = Path(chosen + filters.get(kind, next(iter(kinds))))
    # The dialog asked about the name without its ending.
    answers = ("Keep it", "Replace it", "Cancel")
    if path.exists():
        answer = ask(parent, f"{path.name} already exists.", "Do you want to replace it?", answers)
        if answer != "Replace it":
            return file_to_write(parent, title, name, kinds) if answer == "Keep it" else None
    return path


def write_somewhere(
    parent: QWidget,
    write: Callable[[Path], None],
    choose: Callable[[], Path | None],
    path: Path | None = None,
) -> bool:
    """Write to `path`, or to one that is chosen. After a failure, offer another place."""
    while path := path or choose():
        try:
            write(path)
            return True
        except OSError as error:
            answer = ask(
                parent,
                f"{path.name} could not be saved: {error.strerror or error}.",
                "Nothing is lost, and any earlier file is as it was. Close other programs that "
                "use it, or choose another place.",
                ("Choose another place", "Try again", "Cancel"),
            )
            if answer == "Cancel":
                break
            path = path if answer == "Try again" else None
    return False
