"""The ticks that make a trial other than plain. Each suggests designs, or adds a page."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from PySide6.QtCore import QSize
from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import QCheckBox, QGridLayout, QWidget

from engine.common.problems import InputError
from engine.study.draft import Draft, value_at
from ui.editing import arms, course, whole_trial
from ui.editing.designs import following, is_plain, with_answer, with_later_cycles, with_subgroups
from ui.editing.earlier import was_given_before
from ui.editing.scenarios import with_responses
from ui.state.document import Document
from ui.state.overrides import may_fail
from ui.widgets import dialogs
from ui.widgets.basic import column, label, row, tooltip
from ui.widgets.theme import WIDE
from ui.wizard.whole_trial import second_stage_question


@dataclass(frozen=True)
class Tick:
    text: str
    help: str
    is_on: Callable[[Draft], bool]
    edited: Callable[[Draft, bool], Draft]
    applies: Callable[[Draft], bool] = lambda _: True
    edits_all_arms: bool = False


def _answer(key: str, on: Any = True, off: Any = False) -> dict[str, Any]:
    """The binding for a tick that is one of the study's `questions`."""
    return {
        "is_on": lambda draft: value_at(draft, ("questions", key)) == on,
        "edited": lambda draft, is_on: with_answer(draft, key, on if is_on else off),
    }


def _has_one_drug(draft: Draft) -> bool:
    return len(draft["agents"]) == 1


def _may_be_late(draft: Draft) -> bool:
    has_subgroups = _has_one_drug(draft) and draft.get("covariates")
    return not (has_subgroups or value_at(draft, ("questions", "response_matters")))


_TICKS = {
    "arms": Tick(
        "More than one arm or schedule",
        "Such as monotherapy with a combination behind it. The Doses page becomes the Arms page.",
        lambda draft: "within" in draft,
        lambda whole, is_on: arms.with_arms(whole) if is_on else arms.without_arms(whole),
        arms.may_have_arms,
        edits_all_arms=True,
    ),
    "given_before": Tick(
        "Results of earlier trials should count",
        "Adds a page for their results, such as those in adults.",
        lambda draft: bool(
            was_given_before(draft) or value_at(draft, ("within", "earlier_trials"))
        ),
        _answer("given_before")["edited"],
        edits_all_arms=True,
    ),
    "subgroups": Tick(
        "The right dose may differ between groups",
        "Adds the Patients page, for characteristics such as renal function.",
        lambda draft: bool(draft.get("covariates")),
        with_subgroups,
        lambda draft: (
            (_has_one_drug(draft) and "within" not in draft) or bool(draft.get("covariates"))
        ),
    ),
    "response": Tick(
        "Response should guide the dose too",
        "For a drug whose benefit may level off below the highest safe dose.",
        **_answer("response_matters"),
    ),
    "late": Tick(
        "Patients come faster than toxicity shows",
        "As with late toxicity, or quick accrual.",
        applies=_may_be_late,
        **_answer("late_toxicity"),
    ),
    "grades": Tick(
        "Toxicity grades should steer the dose",
        "Each patient's worst grade is then recorded.",
        applies=_has_one_drug,
        **_answer("grades_matter"),
    ),
    "exposure": Tick(
        "Drug exposure (AUC) should steer it",
        "Each patient's AUC is then recorded.",
        applies=_has_one_drug,
        **_answer("exposure_matters"),
    ),
    "cycles": Tick(
        "Cycles after the first matter",
        "Late DLTs are then simulated and recorded. The Target page sets the number of cycles.",
        lambda draft: course.cycles_in(draft) > 1,
        with_later_cycles,
        course.may_have_course,
    ),
    "rises": Tick(
        "A patient's own dose may rise",
        "This is escalation within a patient, at the end of a cycle.",
        lambda draft: course.rises_in(draft) is not None,
        lambda draft, is_on: following(draft, course.with_rises(draft, is_on)),
        lambda draft: course.cycles_in(draft) > 1,
    ),
    "step_up": Tick(
        "The drug is started in steps",
        "Smaller step-up doses come before the first full dose. The Doses page sets them.",
        lambda draft: bool(value_at(draft, course.STEP_UP)),
        course.with_step_up,
        course.may_have_course,
    ),
    "backfill": Tick(
        "Spare patients may go to lower doses",
        "This is backfill, for those who come while a cohort is watched.",
        lambda draft: whole_trial.stated(draft, "backfill") is not None,
        whole_trial.with_backfill,
        lambda draft: bool(whole_trial.supporting(draft, "backfill")),
    ),
    "second_stage": Tick(
        "A second stage follows escalation",
        "An expansion cohort, a test of response or a comparison of doses picks the phase II dose.",
        lambda draft: whole_trial.stated(draft, "second_stage") is not None,
        lambda draft, is_on: whole_trial.with_second_stage(draft, "expansion" if is_on else None),
        lambda draft: bool(whole_trial.supporting(draft, "second_stage")),
    ),
    "table": Tick(
        "Doses must come from a printed table",
        "Suggests only designs whose decisions can be printed in the protocol.",
        applies=is_plain,
        **_answer("dose_decisions", "table", "undecided"),
    ),
    "model": Tick(
        "Doses must come from a statistical model",
        "Suggests designs whose model is updated at each dose meeting.",
        applies=is_plain,
        **_answer("dose_decisions", "model", "undecided"),
    ),
}


class Unusual(QWidget):
    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document, self._grid = document, QGridLayout()
        self._grid.setHorizontalSpacing(WIDE)
        self._grid.setVerticalSpacing(2)
        self._arranged: object = None
        self.ticks = {key: QCheckBox(each.text, self) for key, each in _TICKS.items()}
        for key, box in self.ticks.items():
            box.setToolTip(tooltip(_TICKS[key].help))
            box.setAccessibleDescription(_TICKS[key].help)
            box.clicked.connect(partial(self._tick, key))
        self.second_stage = second_stage_question(document, offers_none=False)
        words = row(
            label("Is anything unusual?", "strong", wraps=False),
            label("Most trials need none of these.", "help"),
        )
        words.setStretch(1, 1)
        self.setLayout(column(words, self._grid, self.second_stage))

    def _tick(self, key: str, *_: object) -> None:
        document, tick = self._document, _TICKS[key]
        draft = document.whole if tick.edits_all_arms else document.draft
        try:
            edited = tick.edited(draft, self.ticks[key].isChecked())
        except InputError as error:
            dialogs.tell(self, "That cannot be changed yet.", str(error))
        else:
            document.edit(edited if edited.get("arms") else with_responses(edited), "Answer")
        self.refresh()

    def refresh(self) -> None:
        draft = self._document.draft
        for key, box in self.ticks.items():
            box.setChecked(_TICKS[key].is_on(draft))
            box.setVisible(_TICKS[key].applies(draft))
        stage = whole_trial.stated(draft, "second_stage")
        self.second_stage.setVisible(stage is not None)
        self.second_stage.refresh(stage and stage.get("kind"))
        self._arrange()

    def _arrange(self) -> None:
        """Lay the ticks out in two columns if there is room, with no holes for hidden ticks."""
        shown = [box for box in self.ticks.values() if not box.isHidden()]
        widest = max(box.sizeHint().width() for box in self.ticks.values())
        across = 1 + (2 * widest + WIDE <= self.width())
        if self._arranged == (shown, across):
            return
        self._arranged = shown, across
        for box in self.ticks.values():
            self._grid.removeWidget(box)
        for at, box in enumerate(shown):
            self._grid.addWidget(box, *divmod(at, across))

    def minimumSizeHint(self) -> QSize:
        return QSize(0, super().minimumSizeHint().height())

    @may_fail
    def resizeEvent(self, event: QResizeEvent) -> None:
        self._arrange()
