"""The `.dosecraft` file."""

import errno
import json
import os
import re
from pathlib import Path
from typing import Any

from engine.common.problems import InputError, refusal
from engine.common.wording import quoted
from engine.designs.catalogue.parsing import parse_study
from engine.files.carried import carried_text, is_document
from engine.files.disk import NOT_PUBLIC, decode, read_bytes, write_atomically
from engine.files.save_lock import saving_alone
from engine.study.limits import MAX_FILE_BYTES
from engine.study.model import Study
from engine.study.validation import study_data

SUFFIX = ".dosecraft"

_LIST_OF_NUMBERS = re.compile(r"\[\n[-+\d.eE,\s]+\]")


def load_study(path: str | os.PathLike[str]) -> Study:
    """Read and validate a study file, or the study inside a document that Dosecraft wrote.

    Raises `InputError`, which names the fault and its remedy.
    """
    try:
        return parse_study(read_json(Path(path)))
    except InputError as error:
        raise InputError(error.problems, source=Path(path).name) from None


def save_study(study: Study, path: str | os.PathLike[str]) -> None:
    """Write a study file atomically. Raises `OSError`, and then any old file is untouched."""
    with saving_alone(Path(path)):
        write_study(study, Path(path))


def write_study(study: Study, path: Path) -> None:
    """The same, for a caller who already holds off other saves."""
    content = study_bytes(study)
    if len(content) > MAX_FILE_BYTES:
        raise OSError(
            errno.EFBIG, "It would be too large to open again. Remove some pins or scenarios"
        )
    has_patients = study.trial.patients or study.trial.log
    write_atomically(path, content, mode=NOT_PUBLIC if has_patients else 0o666)


def study_bytes(study: Study) -> bytes:
    return f"{study_text(study)}\n".encode()


def study_text(study: Study) -> str:
    text = json.dumps(study_data(study), indent=2, ensure_ascii=False)
    # A line break cannot stand inside a JSON string, so this never touches the user's text.
    return _LIST_OF_NUMBERS.sub(lambda found: json.dumps(json.loads(found[0])), text)


def read_json(path: Path) -> Any:
    text = decode(carried_text(path) if is_document(path) else read_bytes(path))
    try:
        data = json.loads(text, object_pairs_hook=_without_repeats)
        if isinstance(data, dict) and "within" in data:
            raise refusal("This key is not known. Remove it.", "within")
        return data
    except InputError:
        raise
    except json.JSONDecodeError as error:
        fault = f"It is damaged at line {error.lineno}, column {error.colno} ({error.msg})."
    except (RecursionError, ValueError):
        fault = "It is damaged: it holds a number too long, or brackets too deep, for a study."
    raise refusal(f"{fault} Fix it in a text editor, or restore it from a copy.")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    data = {}
    for key, value in pairs:
        if key in data:
            raise refusal(f"The key {quoted(key)} is given twice in one place. Remove one.")
        data[key] = value
    return data
