"""Only the real Windows plugin gives tables and menus fonts of their own, so it is used there."""

import os
import subprocess
import sys

from tests.support import FOLDER

SCRIPT = """
from PySide6 import QtWidgets
from ui.widgets import theme

application = QtWidgets.QApplication([])
for appearance in ("light", "dark"):
    theme.apply(appearance)
    for kind in ("QLabel", "QTableView", "QListWidget", "QMenu", "QMenuBar", "QMessageBox"):
        widget = getattr(QtWidgets, kind)()
        widget.ensurePolished()
        print(widget.font().family())
"""


def test_tables_and_menus_have_the_same_typeface_as_the_rest():
    plugin = {"QT_QPA_PLATFORM": "windows"} if sys.platform == "win32" else {}
    families = subprocess.check_output(
        [sys.executable, "-c", SCRIPT], cwd=FOLDER.parent, env=os.environ | plugin, text=True
    )
    assert families.splitlines() == ["Inter"] * 12
