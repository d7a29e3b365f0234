"""Asks why a settled record is being changed."""

from PySide6.QtWidgets import QWidget

from engine.study.draft import Draft
from ui.editing.log import unexplained, with_reason
from ui.widgets import dialogs

_MOST_SHOWN = 8


def explained(parent: QWidget, before: Draft, after: Draft) -> Draft | None:
    """The draft with a reason in each entry that needs one, or `None` if the user backs out."""
    if not (texts := unexplained(before, after)):
        return after
    if len(texts) > _MOST_SHOWN:
        texts[_MOST_SHOWN:] = [f"… and {len(texts) - _MOST_SHOWN} more."]
    reason = dialogs.ask_reason(
        parent, "Why is the record being changed?", "\n".join(texts), "Change the record"
    )
    return with_reason(before, after, reason) if reason else None
