"""What Word and PowerPoint files share: their properties, and the study that they carry."""

from datetime import UTC, datetime
from typing import Any

from engine.files import carried
from engine.report.blocks import printable
from engine.study.model import Study

_OFFICE = "http://schemas.openxmlformats.org/officeDocument/2006"
_PROPERTIES = (
    '<ds:datastoreItem ds:itemID="{6D0C5A52-31B7-4E0B-9C57-D05EC4AF7001}" '
    f'xmlns:ds="{_OFFICE}/customXml"><ds:schemaRefs><ds:schemaRef ds:uri="{carried.NAMESPACE}"/>'
    "</ds:schemaRefs></ds:datastoreItem>"
)


def describe(properties: Any, title: str) -> None:
    """Set a file's properties in place of those of the library's template."""
    properties.title, properties.revision = printable(title)[:255], 1
    properties.author = properties.comments = properties.last_modified_by = ""
    properties.created = properties.modified = datetime.now(UTC).replace(tzinfo=None)


def carry(study: Study, main: Any, new_part: Any) -> None:
    """Put the study in as a custom XML part, which Office keeps when it saves the file.

    `new_part` takes a part's name, its type and its content.
    """
    item = new_part("/customXml/item9.xml", "application/xml", carried.as_xml(study))
    kind = "application/vnd.openxmlformats-officedocument.customXmlProperties+xml"
    properties = new_part("/customXml/itemProps9.xml", kind, _PROPERTIES.encode())
    item.relate_to(properties, f"{_OFFICE}/relationships/customXmlProps")
    main.relate_to(item, f"{_OFFICE}/relationships/customXml")
