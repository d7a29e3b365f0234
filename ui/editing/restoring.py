"""Going back to an earlier save, without taking anything out of the trial's log."""

from datetime import datetime

from engine.common.wording import number
from engine.conduct.merge import Record, merged
from engine.designs.catalogue.arm_studies import arms_or_itself, drugs_in
from engine.study.draft import ABSENT, Draft, value_at, with_value
from engine.study.model import Study
from ui.editing.log import Entry, log_of, logged, with_entries
from ui.editing.patient_sheet import Column, PatientSheet, records_of


class _AllArms(PatientSheet):
    """Words the records of any arm, each with the amount of every drug."""

    def __init__(self, study: Study, design: Draft) -> None:
        super().__init__(arms_or_itself(study)[0])
        self._drugs = drugs_in(design)
        self.columns.insert(1, Column("arm", "Arm", ("arm",)))

    def text(self, record: Record, column: Column) -> str:
        if column.key != "dose":
            return super().text(record, column)
        given = zip(self._drugs, record["dose"], strict=False)
        return " + ".join(f"{name} {number(e)} {unit}".strip() for (name, unit), e in given if e)


def with_design_of(earlier: Draft, draft: Draft) -> Draft:
    design = {key: value for key, value in earlier.items() if key not in ("trial", "results")}
    name = value_at(earlier, ("trial", "design"), ABSENT)
    return with_value(design | {"trial": draft.get("trial", {})}, ("trial", "design"), name)


def _content(entry: Entry) -> tuple[str, ...]:
    return entry["time"], entry["text"]


def _copy_of(entry: Entry, last_decision: str) -> Entry:
    """A decision that is older than this study's latest goes in as history, and does not hold."""
    is_superseded = entry["kind"] == "decision" and _moment(entry["time"]) < _moment(last_decision)
    content = {key: value for key, value in entry.items() if key != "hash"}
    return {"author": ""} | content | ({"kind": "entry"} if is_superseded else {})


def _moment(time: str) -> float:
    try:
        return datetime.fromisoformat(time).timestamp()
    except ValueError:
        return 0


def with_record_of(earlier: Draft, study: Study, draft: Draft, when: str) -> Draft:
    """The draft with an earlier save's patients, as corrections, and entries that only it has."""
    table, wanted = records_of(draft), records_of(earlier)
    known = set(map(_content, log_of(draft)))
    last = next((each["time"] for each in log_of(draft)[::-1] if each["kind"] == "decision"), "")
    others = [_copy_of(each, last) for each in log_of(earlier) if _content(each) not in known]
    if table == wanted and not others:
        return draft
    draft = with_entries(logged(draft, "entry", f"The save of {when} was restored."), others)
    # The merge matches the patients, and each then goes back whole.
    marked = [{"id": each.get("id", ""), "row": row} for row, each in enumerate(wanted)]
    matched = merged(table, marked, (), drops_missing=True).pairs
    pairs = [(old, wanted[new["row"]]) for old, new in matched]
    design = earlier if study.arms else draft
    sheet = _AllArms(study, design) if design.get("arms") else PatientSheet(study)
    return sheet.with_records(draft, wanted, pairs)
