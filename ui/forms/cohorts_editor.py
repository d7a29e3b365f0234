"""The expansion cohorts of a second stage, each with whatever it does not take from the stage."""

from typing import Any

from engine.common.problems import Problem
from engine.study.draft import ABSENT, unused_name, with_value
from engine.study.second_stage import USUAL_SIZE, keys_of
from ui.editing import typed
from ui.forms.editors import Binding, Editor
from ui.widgets.basic import STRETCH, button, column, row
from ui.widgets.entry_table import Entry, EntryTable, faults_at

_COLUMNS = {
    "name": ("Name", typed.TEXT),
    "patients": ("Patients", typed.WHOLE),
    "null_efficacy": ("Inactive, %", typed.PERCENT),
    "good_efficacy": ("Good, %", typed.PERCENT),
    "share": ("Arrivals, %", typed.PERCENT),
}


class CohortsEditor(Editor):
    is_wide = True

    def __init__(self, binding: Binding) -> None:
        super().__init__(binding)
        self.table = EntryTable(binding.document, binding.label, most_rows=12)
        self.table.typed.connect(self._type)
        self.add, self.remove = button("Add a cohort", self._add), button("Remove", self._remove)
        self._keys: list[str] = []
        self.setFocusProxy(self.add)
        self.setLayout(column(self.table, row(self.add, self.remove, STRETCH)))

    @property
    def _cohorts(self) -> list[dict[str, Any]]:
        return list(self.binding.value or ())

    def _add(self) -> None:
        """The first click makes two, since the stage was one cohort already."""
        cohorts = self._cohorts
        for _ in range(1 if cohorts else 2):
            name = unused_name(f"Cohort {len(cohorts) + 1}", [e.get("name") for e in cohorts])
            cohorts.append({"name": name})
        self.binding.choose(cohorts)

    def _remove(self) -> None:
        gone = self.table.selected_rows() or [len(self._cohorts) - 1]
        self.binding.choose([e for at, e in enumerate(self._cohorts) if at not in gone] or None)

    def _type(self, at: int, place: int, text: str) -> None:
        key = self._keys[place]
        value = _COLUMNS[key][1].read(text) if text.strip() or key == "name" else ABSENT
        self.binding.set(with_value(self._cohorts, (at, key), value))

    def refresh(self, usual: Any = None) -> None:
        document, path = self.binding.document, self.binding.path
        stage = {"patients": USUAL_SIZE} | document.value(path[:-1], {})
        self._keys = [key for key in _COLUMNS if key in ("name", "share", *keys_of(stage["kind"]))]
        entries = [
            [
                Entry(
                    _COLUMNS[key][1].show(each.get(key)),
                    is_name=key == "name",
                    placeholder="equal"
                    if key == "share"
                    else _COLUMNS[key][1].show(stage.get(key)),
                    **faults_at(document, (*path, at, key)),
                )
                for key in self._keys
            ]
            for at, each in enumerate(self._cohorts)
        ]
        self.table.show_entries([_COLUMNS[key][0] for key in self._keys], (), entries)
        for part in (self.table, self.remove):
            part.setVisible(bool(entries))
        self.add.setText("Add a cohort" if entries else "Split it into cohorts")

    def place_of(self, problem: Problem) -> str:
        place = problem.path[len(self.binding.path) :][:1]
        return "".join(f"Cohort {int(at) + 1}" for at in place)
