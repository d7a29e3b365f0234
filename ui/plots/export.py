"""Copying and saving a plot, always on white."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from PySide6.QtCore import QBuffer, QIODevice, QPoint, QRect, QRectF, QSize, Qt
from PySide6.QtGui import QGuiApplication, QIcon, QImage, QPaintDevice, QPainter
from PySide6.QtSvg import QSvgGenerator
from PySide6.QtWidgets import QMenu, QToolButton, QWidget

from engine.files.disk import write_atomically
from resources import ICONS
from ui.plots.heading import Heading
from ui.widgets import dialogs

SIZE = QSize(640, 400)
DOTS_A_PIXEL = 3
_KINDS = {".png": "PNG picture", ".svg": "SVG drawing"}


class Printable(Protocol):
    """What export needs of a plot."""

    def print_size(self, usual: QSize) -> QSize: ...

    def for_print(self, size: QSize) -> Any: ...

    def logicalDpiX(self) -> int: ...


def size_of(plot: Printable) -> QSize:
    return plot.print_size(SIZE)


def _render(plot: Printable, device: QPaintDevice) -> None:
    copy = plot.for_print(size_of(plot))
    with QPainter(device) as painter:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        copy.scene().prepareForPaint()
        box = QRect(QPoint(), size_of(plot))
        painter.fillRect(box, Qt.GlobalColor.white)
        copy.render(painter, QRectF(box), box)
    copy.close()
    copy.deleteLater()


def picture_of(plot: Printable, dots: float = DOTS_A_PIXEL) -> QImage:
    picture = QImage(size_of(plot) * dots, QImage.Format.Format_RGB32)
    picture.setDevicePixelRatio(dots)
    _render(plot, picture)
    return picture


def _written(write: Callable[[QBuffer], object]) -> bytes:
    buffer = QBuffer()
    buffer.open(QIODevice.OpenModeFlag.WriteOnly)
    write(buffer)
    return bytes(buffer.data().data())


def png_of(picture: QImage) -> bytes:
    return _written(lambda buffer: picture.save(buffer, "PNG"))  # type: ignore[call-overload]


def _write_svg(plot: Printable, buffer: QBuffer) -> None:
    # pyqtgraph's own SVG exporter fails on open paths.
    drawing = QSvgGenerator()
    drawing.setOutputDevice(buffer)
    drawing.setSize(size_of(plot))
    drawing.setViewBox(QRect(QPoint(), size_of(plot)))
    # At any other resolution the axes no longer match the data.
    drawing.setResolution(plot.logicalDpiX())
    _render(plot, drawing)


def file_content(plot: Printable, suffix: str) -> bytes:
    return (
        _written(partial(_write_svg, plot))
        if suffix.lower() == ".svg"
        else png_of(picture_of(plot))
    )


class ExportButton(QToolButton):
    def __init__(self, plot: Printable, parent: QWidget, name: str, heading: Heading) -> None:
        super().__init__(parent)
        self._plot, self._heading = plot, heading
        self.setIcon(QIcon(str(ICONS / "export.svg")))
        self.setFixedSize(24, 24)
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.setToolTip("Copy or save this plot")
        self.setAccessibleName(f"Copy or save the plot: {name}")
        self.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
        menu = QMenu(self)
        menu.addAction("Copy as a picture", self.copy)
        menu.addAction("Save as PNG or SVG…", self.save)
        self.setMenu(menu)

    def copy(self) -> None:
        QGuiApplication.clipboard().setImage(picture_of(self._plot))

    def save(self) -> None:
        plot = self._plot
        dialogs.write_somewhere(
            self,
            lambda path: write_atomically(path, file_content(plot, path.suffix)),
            self._choose_file,
        )

    def _choose_file(self) -> Path | None:
        return dialogs.file_to_write(self, "Save the plot", self._heading.title, _KINDS)
