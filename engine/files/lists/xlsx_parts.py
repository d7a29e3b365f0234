"""What openpyxl does not see in a workbook: the Strict format, and words struck within a cell."""

import io
import re
import zipfile
from typing import Any

_STRICT = b"http://purl.oclc.org/ooxml/"
_USUAL = {
    b"spreadsheetml/main": b"spreadsheetml/2006/main",
    b"officeDocument/relationships": b"officeDocument/2006/relationships",
    b"drawingml/main": b"drawingml/2006/main",
}


def elements(source: Any, *tags: str) -> Any:
    from lxml import etree

    return etree.iterparse(source, ("end",), tag=tags, resolve_entities=False, no_network=True)


def in_the_usual_form(content: bytes, archive: zipfile.ZipFile) -> bytes:
    """Strict Open XML differs from the usual form in its namespaces and one attribute."""
    if "xl/workbook.xml" not in archive.namelist():
        return content
    if _STRICT not in archive.read("xl/workbook.xml"):
        return content
    with zipfile.ZipFile(converted := io.BytesIO(), "w") as usual:
        for name in archive.namelist():
            part = archive.read(name)
            for strict, plain in _USUAL.items():
                part = part.replace(_STRICT + strict, b"http://schemas.openxmlformats.org/" + plain)
            usual.writestr(name, re.sub(rb'\sconformance="strict"', b"", part))
    return converted.getvalue()


def unstruck_text(string: Any) -> str | None:
    """What is left of a string's runs without those struck through, or `None` if none is."""
    runs = string.findall("{*}r")
    kept = [
        run
        for run in runs
        if (line := run.find("{*}rPr/{*}strike")) is None or line.get("val") in ("0", "false")
    ]
    return None if len(kept) == len(runs) else "".join(run.findtext("{*}t", "") for run in kept)


def unstruck_shared_strings(archive: zipfile.ZipFile) -> dict[str, str]:
    """What is left of each shared string that has struck words, by the number that cells give."""
    found = {}
    for name in {"xl/sharedStrings.xml"} & set(archive.namelist()):
        for at, (_, string) in enumerate(elements(archive.open(name), "{*}si")):
            if (left := unstruck_text(string)) is not None:
                found[str(at)] = left
            string.clear()
    return found
