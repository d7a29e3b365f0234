"""pandas DataFrames, and the files of SAS, Stata and SPSS, with their labels."""

import io
import re
from collections.abc import Callable, Mapping
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

from engine.files.disk import read_bytes
from engine.files.lists.cells import code_key, flag_in, standing_in
from engine.files.lists.sheets import MOST_CELLS, MOST_ROWS, Sheet, sheet_of, text_of

if TYPE_CHECKING:
    from pandas import DataFrame

_FORMATS = {
    rb"HEADER RECORD\*{7}LIB": ("a SAS transport file", "read_xport"),
    rb"\0{12}\xc2\xea\x81\x60": ("a SAS data set", "read_sas7bdat"),
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\0": ("a Stata file", "read_dta"),
    rb"\$FL[23]@": ("an SPSS file", "read_sav"),
}
_ALMOST_0 = 1e-70
"""pandas reads the 0 of a SAS transport file as 5.4e-79."""


def sheet_of_frame(frame: "DataFrame", **more: Any) -> Sheet:
    """A DataFrame as a sheet, whose rows count from 1, whatever its index."""
    import pandas as pd

    def plain(value: Any) -> Any:
        if pd.api.types.is_scalar(value) and pd.isna(value):
            return None
        if isinstance(value, bytes):
            return value.decode(errors="replace")
        if isinstance(value, pd.Timedelta):
            return f"{value.days} days"
        return 0 if isinstance(value, float) and abs(value) < _ALMOST_0 else value

    frame = frame.head(MOST_ROWS + 1)
    if any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    # By way of text, since a float32's 0.1 is not a float's.
    columns = (
        pd.to_numeric(each.astype("string")) if str(each.dtype).lower() == "float32" else each
        for _, each in frame.items()
    )
    headings = [" ".join(map(str, each)) if isinstance(each, tuple) else each for each in frame]
    rows = (map(plain, each) for each in zip(*columns, strict=True))
    return sheet_of("", enumerate(chain([headings], rows)), **more)


def dataset_reader(content: bytes, path: Path) -> tuple[str, Callable[[], list[Sheet]]] | None:
    """The format in words and a way to read it, if it is one of these."""
    for signature, (kind, function) in _FORMATS.items():
        if re.match(signature, content):
            return kind, partial(_dataset, content, function, path)
    return None


def _dataset(content: bytes, function: str, path: Path) -> list[Sheet]:
    import pyreadstat

    def read(**options: Any) -> Any:
        reader = getattr(pyreadstat, function)
        try:
            return reader(io.BytesIO(content), **options)
        except UnicodeDecodeError:
            # Older files do not say how their text is encoded.
            return reader(io.BytesIO(content), encoding="cp1252", **options)

    width = max(read(metadataonly=True)[1].number_columns, 1)
    rows = min(MOST_ROWS, MOST_CELLS // width) + 1
    frame, about = read(row_limit=rows)
    coded = frame
    if function != "read_xport":
        coded, about = read(row_limit=rows, user_missing=True)
    labels, notes = about.variable_value_labels, []
    is_sas = function in ("read_xport", "read_sas7bdat")
    for catalogue in _catalogues(path)[:1] if is_sas else ():
        found = pyreadstat.read_sas7bcat(io.BytesIO(read_bytes(catalogue)))[1].value_labels
        known = {_format_name(name): each for name, each in found.items()}
        formats = about.original_variable_types.items()
        labels = {name: known.get(_format_name(each or ""), {}) for name, each in formats}
        notes.append(f"Value labels were read from {catalogue.name}.")
    codings = {
        at: {code_key(text_of(code)): str(word) for code, word in labels[name].items()}
        for at, name in enumerate(frame.columns)
        if name in labels
    }
    for at, coding in codings.items():
        frame.isetitem(at, _with_labelled_missing(frame.iloc[:, at], coded.iloc[:, at], coding))
    descriptions = [each or "" for each in about.column_labels]
    return [sheet_of_frame(frame, notes=tuple(notes), descriptions=descriptions, codings=codings)]


def _with_labelled_missing(values: Any, coded: Any, coding: Mapping[str, str]) -> Any:
    """A column of yes and no keeps the missing values that say why, such as "Not evaluable".

    Anywhere else a missing value stays blank, so that a code of 99 is never read as a number.
    """

    def words(value: Any) -> str:
        return coding.get(code_key(text_of(value)), text_of(value))

    if any(flag_in(words(each), "dlt") is None for each in values.dropna().unique() if each != ""):
        return values
    says_why = values.isna() & coded.map(lambda each: standing_in(words(each)) is not None)
    return values.astype(object).mask(says_why, coded) if says_why.any() else values


def _format_name(text: str) -> str:
    """A SAS format's name without its width, as in NOYES3."""
    return text.rstrip("0123456789.").upper()


def _catalogues(path: Path) -> list[Path]:
    """SAS keeps value labels in a file of their own."""
    beside = path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")
    return [each for each in beside if each.is_file()]
