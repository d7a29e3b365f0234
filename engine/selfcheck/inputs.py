"""A reference case's inputs, as an auditor reads them."""

import json
from collections.abc import Iterator
from itertools import groupby
from typing import Any

from engine.selfcheck.cases import Case


def method_of(case: Case) -> str:
    return str(case["study"]["designs"][0]["method"])


def _patients(rows: list[dict[str, Any]]) -> str:
    """A row a patient, and a run of equal rows once."""
    columns = list(dict.fromkeys(key for row in rows for key in row))
    runs = [
        (line, len(list(run)))
        for line, run in groupby([row.get(key, "") for key in columns] for row in rows)
    ]
    lines = (
        (f"{count} × " if count > 1 else "") + f"({', '.join(map(str, line))})"
        for line, count in runs
    )
    return f"Patients in order, as ({', '.join(columns)}): {'; '.join(lines)}."


def inputs_of(case: Case) -> Iterator[str]:
    yield f"Study: {json.dumps(case['study'], ensure_ascii=False)}"
    if rows := case.get("patients"):
        yield _patients(rows)
