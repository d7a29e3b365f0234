"""Once patients are in, an edit to what the trial goes by becomes a proposed amendment."""

from engine.study.draft import Draft
from ui.editing.amending import needs_amendment
from ui.editing.patient_sheet import records_of
from ui.state.document import Document

_NO_PART_OF_THE_DESIGN = ("scenarios", "simulation", "correct_within", "protocol_text")


def is_design_fixed(document: Document) -> bool:
    """A design that an earlier release left half typed must be mended before it can be amended."""
    is_sound = all(
        each.path and each.path[0] in _NO_PART_OF_THE_DESIGN for each in document.problems
    )
    return is_sound and bool(records_of(document.whole))


def guard_design(document: Document) -> None:
    def permits(before: Draft, after: Draft) -> bool:
        if is_refused := is_design_fixed(document) and needs_amendment(before, after):
            document.amendment_wanted.emit(after)
        return not is_refused

    document.permits = permits
