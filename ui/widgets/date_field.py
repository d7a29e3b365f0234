"""A date that is typed, or picked from a calendar. It never fills itself in."""

from datetime import date

from PySide6.QtCore import QDate, Qt
from PySide6.QtWidgets import QCalendarWidget, QLineEdit, QMenu, QWidget, QWidgetAction

from ui.widgets.basic import STRETCH, button, row, set_width
from ui.widgets.theme import SMALL


class DateField(QWidget):
    def __init__(self, name: str) -> None:
        super().__init__()
        self.line = QLineEdit(maxLength=40, placeholderText="year-month-day")
        self.line.setAccessibleName(name)
        set_width(self.line, 130)
        self.calendar = QCalendarWidget()
        self.calendar.setAccessibleName(f"Calendar for: {name}")
        self.calendar.setVerticalHeaderFormat(QCalendarWidget.VerticalHeaderFormat.NoVerticalHeader)
        self.calendar.setFirstDayOfWeek(Qt.DayOfWeek.Monday)
        self.pick = button("Calendar")
        self.pick.setMenu(menu := QMenu(self.pick))
        action = QWidgetAction(menu)
        action.setDefaultWidget(self.calendar)
        menu.addAction(action)
        menu.aboutToShow.connect(self._turn_to_date)
        for signal in (self.calendar.clicked, self.calendar.activated):
            signal.connect(self._take)
        self.near = date.today()
        """The day that the calendar opens on, while none is typed."""
        self.setFocusProxy(self.line)
        self.setLayout(row(self.line, self.pick, STRETCH, spacing=SMALL))

    def _turn_to_date(self) -> None:
        typed = QDate.fromString(self.line.text().strip(), Qt.DateFormat.ISODate)
        self.calendar.setMaximumDate(QDate.currentDate())
        self.calendar.setSelectedDate(
            typed if typed.isValid() else QDate(*self.near.timetuple()[:3])
        )
        self.calendar.setFocus()

    def _take(self, day: QDate) -> None:
        self.line.setText(day.toString(Qt.DateFormat.ISODate))
        self.pick.menu().close()
