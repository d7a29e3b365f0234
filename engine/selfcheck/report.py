"""The record of a validation, for a quality department."""

import json
import platform
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field
from datetime import datetime
from itertools import groupby
from typing import Any

from engine.common.cancelling import Cancelled, never
from engine.common.cores import available_cores
from engine.common.software import libraries
from engine.common.tables import Cell, Table
from engine.common.wording import counted
from engine.designs.catalogue import registry
from engine.report.blocks import Block, CaptionedTable, Heading, Paragraph, Report
from engine.selfcheck.cases import Case, Check, reference_cases, run_cases
from engine.selfcheck.gaps import not_reproduced
from engine.selfcheck.inputs import inputs_of, method_of
from resources import FOLDER, __version__

KINDS = {
    "peer": ("Other programs", "The expected values were computed by the program named."),
    "published": (
        "Published tables",
        "The expected values are simulation results printed in the source named, so the "
        "tolerances are wide.",
    ),
    "own": (
        "Our own implementations",
        "The expected values come from separate code, written within this project from the same "
        "description of the method. They catch slips in programming, but not a misreading that "
        "both share.",
    ),
}


@dataclass(frozen=True)
class SelfCheck:
    time: datetime
    seconds: float
    machine: dict[str, str]
    checks: list[Check]
    left_out: int
    """Slow cases that were not run."""
    cases: list[Case] = field(default_factory=list)

    @property
    def passed(self) -> bool:
        return bool(self.checks) and all(each.agrees for each in self.checks)

    @property
    def verdict(self) -> str:
        cases, wrong = (
            {each.case for each in self.checks},
            {each.case for each in self.checks if not each.agrees},
        )
        if self.passed:
            return (
                f"Passed: all {counted(len(self.checks), 'value')} in "
                f"{counted(len(cases), 'case')} agree."
            )
        fault = (
            f"{len(wrong)} of {counted(len(cases), 'case')} differ"
            if cases
            else "the reference cases are missing"
        )
        return f"FAILED: {fault}. Do not use this installation for patients."

    @property
    def file_name(self) -> str:
        return f"dosecraft-validation-{self.time:%Y-%m-%d-%H%M%S}"

    def summary(self) -> Table:
        rows = []
        for kind, (name, _) in KINDS.items():
            own = [each for each in self.checks if each.kind == kind]
            counts = (
                len({each.case for each in own}),
                len(own),
                sum(not each.agrees for each in own),
            )
            rows.append([Cell(name), *(Cell(str(each), value=each) for each in counts)])
        return Table(
            [Cell(each) for each in ("Compared with", "Cases", "Values", "Differences")], rows
        )

    def coverage(self) -> Table:
        """A table of the cases of each kind of evidence that were run for each design."""
        methods = {case["id"]: method_of(case) for case in self.cases}
        kinds = Counter(
            (methods[case], kind) for case, kind in {(each.case, each.kind) for each in self.checks}
        )
        wrong = Counter(
            methods[case] for case in {each.case for each in self.checks if not each.agrees}
        )
        rows = []
        for method in registry.method_names():
            about = registry.method(method).about
            counts = (kinds[method, kind] for kind in KINDS)
            rows.append(
                [
                    Cell(about.title + (", two drugs" if about.drugs == 2 else "")),
                    *(Cell(str(each or "–"), value=each) for each in counts),
                    Cell(str(wrong[method]), value=wrong[method]),
                ]
            )
        headings = "Design", *(name for name, _ in KINDS.values()), "Cases that differ"
        return Table([*map(Cell, headings)], rows)

    def to_json(self) -> dict[str, Any]:
        return {
            "passed": self.passed,
            **{key: each for key, each in asdict(self).items() if key != "cases"},
            "time": self.time.isoformat(timespec="seconds"),
        }

    def report(self) -> Report:
        facts = {
            "Date": f"{self.time:%Y-%m-%d %H:%M %z}",
            **self.machine,
            "Time taken": f"{self.seconds:.0f} s",
        }
        blocks: list[Block] = [
            Heading(self.verdict),
            Paragraph(
                "This checks that the program, as installed here, computes what its references "
                "give. It is not an approval by any regulator."
                + (
                    f" It leaves out {counted(self.left_out, 'slow simulation')}."
                    if self.left_out
                    else ""
                )
            ),
            CaptionedTable(
                "Coverage",
                "The cases that were run for each design, by the kind of evidence. A dash means "
                "that none was. Our own implementations are no outside check."
                + (
                    " Most published tables are among the slow cases, which were left out."
                    if self.left_out
                    else ""
                ),
                self.coverage(),
            ),
            CaptionedTable(
                "Summary", "A case whose values have two origins counts under both.", self.summary()
            ),
            Heading("What is not reproduced"),
            CaptionedTable(
                "Not reproduced",
                "Published figures that Dosecraft does not reproduce. No case counts them as "
                "agreeing.",
                not_reproduced(),
            ),
            Heading("The installation"),
            CaptionedTable(
                "Installation",
                "The installation.",
                Table(
                    [Cell("Item"), Cell("Value")],
                    [[Cell(key), Cell(each)] for key, each in facts.items()],
                ),
            ),
            Paragraph("Reviewed by:", "name, date and signature"),
        ]
        if wrong := [each for each in self.checks if not each.agrees]:
            blocks += [
                Heading("Differences"),
                CaptionedTable("Differences", "Values outside their tolerance.", _table(wrong)),
            ]
        for kind, (name, meaning) in KINDS.items():
            blocks += [Heading(name), Paragraph(meaning)]
            blocks += self._cases_of(kind)
        return Report("Dosecraft validation report", 0, blocks)

    def _cases_of(self, kind: str) -> Iterator[Block]:
        cases = {case["id"]: case for case in self.cases}
        own = sorted(
            (each for each in self.checks if each.kind == kind),
            key=lambda each: each.source.casefold(),
        )
        for name, checks in groupby(own, lambda each: each.case):
            case, table = cases[name], _table(list(checks))
            yield Heading(f"{name}: dosecraft {case['command']}", 3)
            yield from (Paragraph(each, is_small=True) for each in inputs_of(case))
            values = Table(table.headings[1:], [row[1:] for row in table.rows])
            yield CaptionedTable(name, f"Source: {case['source']}.", values)


def _shown(value: Any) -> str:
    return json.dumps(
        json.loads(json.dumps(value), parse_float=lambda text: round(float(text), 6)),
        ensure_ascii=False,
    )


def _table(checks: list[Check]) -> Table:
    rows = [
        [
            Cell(text)
            for text in (
                each.case,
                each.key,
                _shown(each.expected),
                _shown(each.observed),
                f"{each.tolerance:g}",
                "agrees" if each.agrees else "DIFFERS",
            )
        ]
        for each in checks
    ]
    return Table(
        [Cell(each) for each in ("Case", "Value", "Expected", "Observed", "Tolerance", "Result")],
        rows,
    )


def validate(
    *,
    is_full: bool = False,
    cancelled: Cancelled = never,
    progress: Callable[[float], None] = lambda share: None,
) -> SelfCheck:
    cases, began, now = (
        reference_cases(is_full=is_full),
        time.perf_counter(),
        datetime.now().astimezone(),
    )
    checks = run_cases(
        cases, available_cores(), cancelled, lambda done: progress(done / len(cases))
    )
    machine = {
        "Version": f"Dosecraft {__version__}{', portable build' if hasattr(sys, 'frozen') else ''}",
        "Folder": str(FOLDER.parent),
        "Computer": platform.node(),
        "System": f"{platform.platform()}, {counted(available_cores(), 'core')}",
        "Libraries": libraries(),
    }
    return SelfCheck(
        now,
        time.perf_counter() - began,
        machine,
        checks,
        len(reference_cases(is_full=True)) - len(cases),
        cases,
    )
