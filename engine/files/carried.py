"""A study that travels inside a Word, PowerPoint or PDF file."""

import io
import json
import logging
import re
import zipfile
import zlib
from pathlib import Path
from xml.sax.saxutils import escape

from engine.common.problems import InputError, refusal
from engine.files.disk import read_bytes
from engine.study.limits import MAX_FILE_BYTES, MAX_UNPACKED_BYTES
from engine.study.model import Study
from engine.study.validation import study_data

NAMESPACE = "urn:dosecraft:study"
SUFFIXES = (".docx", ".pdf", ".pptx")
_PDF, _ZIP = b"%PDF", b"PK\x03\x04"
_NO_STUDY = (
    "It holds no Dosecraft study. Only a file that Dosecraft wrote has one. Pasting or printing "
    "leaves the study behind, and so can saving from another program. Use the original file, or "
    "the study's own."
)
_DAMAGED = (
    "It is not plain text, as a study file is, and as a document it is damaged or locked with a "
    "password. Use another copy, or the study's own file."
)


def as_text(study: Study) -> str:
    """A study's JSON in ASCII alone, which no office program will alter."""
    return json.dumps(study_data(study.without_records()))


def as_xml(study: Study) -> bytes:
    return f'<study xmlns="{NAMESPACE}">{escape(as_text(study))}</study>'.encode()


def as_attachment(study: Study) -> tuple[str, bytes]:
    content = as_text(study).encode()
    return _attachment_name(content), content


def _attachment_name(content: bytes) -> str:
    """A name with a checksum, since a PDF's reader passes over damage that may change a digit."""
    return f"study-{zlib.crc32(content):08x}.dosecraft"


def is_document(path: Path) -> bool:
    """Whether a file is a Word file or a PDF, by its first bytes and whatever its name."""
    try:
        with path.open("rb") as file:
            return file.read(4) in (_PDF, _ZIP)
    except OSError:
        return False


def carried_text(path: Path) -> bytes:
    content = read_bytes(path, MAX_UNPACKED_BYTES)
    try:
        found = _in_pdf(content) if content.startswith(_PDF) else _in_package(content)
    except InputError:
        raise
    # Both kinds of file can be broken in more ways than their readers name.
    except Exception:
        raise refusal(_DAMAGED) from None
    if len(found) != 1:
        raise refusal(
            _NO_STUDY if not found else "It holds several studies. Use the original file."
        )
    return found.pop()


def _in_pdf(content: bytes) -> set[bytes]:
    import pypdf

    logging.getLogger("pypdf").setLevel(logging.CRITICAL)
    attached = pypdf.PdfReader(io.BytesIO(content)).attachments
    found = [
        (name, each)
        for name in attached
        if re.fullmatch(r"study-\w{8}\.dosecraft", name)
        for each in attached[name]
    ]
    if any(name != _attachment_name(each) for name, each in found):
        raise refusal(_DAMAGED)
    return {each for _, each in found}


def _in_package(content: bytes) -> set[bytes]:
    """Word renumbers such parts when it saves, so each is looked into."""
    from lxml import etree

    parser, found = etree.XMLParser(resolve_entities=False, huge_tree=True), set()
    with zipfile.ZipFile(io.BytesIO(content)) as package:
        for part in package.infolist():
            is_custom = part.filename.startswith("customXml/item") and part.filename.endswith(
                ".xml"
            )
            if is_custom and part.file_size <= 2 * MAX_FILE_BYTES:
                root = etree.fromstring(package.read(part), parser)
                if root.tag == f"{{{NAMESPACE}}}study":
                    found.add((root.text or "").encode())
    return found
