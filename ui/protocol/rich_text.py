"""The report as rich text, for the preview and for PDF."""

import re
from collections.abc import Mapping

from PySide6.QtCore import QBuffer, QIODevice, QMarginsF, QObject, QRectF, Qt, QUrl
from PySide6.QtGui import (
    QAbstractTextDocumentLayout,
    QColor,
    QImage,
    QPagedPaintDevice,
    QPageLayout,
    QPageSize,
    QPainter,
    QPalette,
    QPdfWriter,
    QTextDocument,
)

from engine.files import carried
from engine.report.blocks import Figure, Report, printable
from engine.report.markup import STYLE, body_of, pieces_of
from ui.protocol.pagination import Placed, paginate
from ui.widgets import theme

MARGINS = QMarginsF(18, 16, 18, 12), QPageLayout.Unit.Millimeter
_FIGURE_WIDTH, _FOOTER, _DOTS_AN_INCH = 540, 28, 96


def _image_tags(pictures: Mapping[Figure, QImage]) -> dict[Figure, str]:
    return {
        figure: f'<img src="figure{at}" width="{_FIGURE_WIDTH}" '
        f'height="{round(_FIGURE_WIDTH * image.height() / image.width())}">'
        for at, (figure, image) in enumerate(pictures.items())
    }


def _set(
    markup: str, pictures: Mapping[Figure, QImage], parent: QObject | None = None
) -> QTextDocument:
    document = QTextDocument(parent)
    document.setDefaultFont(theme.font())
    document.setDefaultStyleSheet(STYLE)
    for at, image in enumerate(pictures.values()):
        document.addResource(
            QTextDocument.ResourceType.ImageResource.value, QUrl(f"figure{at}"), image
        )
    document.setHtml(markup)
    return document


def for_screen(picture: QImage, dots: float) -> QImage:
    """A picture at the size that it is shown, since a text view's own scaling breaks letters."""
    return picture.scaledToWidth(
        round(_FIGURE_WIDTH * dots), Qt.TransformationMode.SmoothTransformation
    )


def text_document(
    report: Report, pictures: Mapping[Figure, QImage], parent: QObject | None = None
) -> QTextDocument:
    return _set(body_of(report, _image_tags(pictures)), pictures, parent)


def _draw(painter: QPainter, placed: Placed) -> None:
    context = QAbstractTextDocumentLayout.PaintContext()
    context.palette.setColor(QPalette.ColorRole.Text, QColor(theme.LIGHT.text))
    painter.save()
    painter.translate(0, placed.top)
    painter.scale(placed.scale, placed.scale)
    placed.document.documentLayout().draw(painter, context)
    painter.restore()


def pdf_file(report: Report, pictures: Mapping[Figure, QImage]) -> bytes:
    buffer = QBuffer()
    buffer.open(QIODevice.OpenModeFlag.WriteOnly)
    writer = QPdfWriter(buffer)
    writer.setResolution(_DOTS_AN_INCH)
    writer.setPageSize(QPageSize(QPageSize.PageSizeId.A4))
    writer.setPageMargins(*MARGINS)
    writer.setTitle(printable(report.title))
    writer.setCreator("Dosecraft")
    if report.study:
        writer.addFileAttachment(*carried.as_attachment(report.study))
    paint_pages(writer, report, pictures)
    return _with_true_spaces(bytes(buffer.data().data()))


def _with_true_spaces(pdf: bytes) -> bytes:
    """Qt declares the font's space to be a tab, which spoils text that is copied or imported."""
    return re.sub(
        rb"beginbfrange\n[<>\[\]0-9A-F \n]*endbfrange",
        lambda found: re.sub(rb"(?<=[ \[])<0009>(?! \[)", b"<0020>", found[0]),
        pdf,
    )


def paint_pages(
    device: QPagedPaintDevice, report: Report, pictures: Mapping[Figure, QImage]
) -> bool:
    """Says whether the device could be painted on."""
    scale = device.logicalDpiX() / _DOTS_AN_INCH
    width, height = device.width() / scale, device.height() / scale - _FOOTER
    parts: list[list[tuple[QTextDocument, bool]]] = [[]]
    for each in pieces_of(report, _image_tags(pictures)):
        parts += [[]] * each.starts_page
        parts[-1].append((_set(f"<body>{each.markup}</body>", pictures), each.leads_on))
    pages = [page for part in parts for page in paginate(part, width, height)]
    with QPainter() as painter:
        if not painter.begin(device):
            return False
        painter.scale(scale, scale)
        painter.setRenderHint(QPainter.RenderHint.LosslessImageRendering)
        painter.setFont(theme.font(10))
        for number, page in enumerate(pages, start=1):
            if number > 1:
                device.newPage()
            for placed in page:
                _draw(painter, placed)
            footer = QRectF(0, height, width, _FOOTER)
            painter.drawText(footer, Qt.AlignmentFlag.AlignCenter, f"Page {number} of {len(pages)}")
    return True
