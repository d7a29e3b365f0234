"""Writes the protocol as it stood before an amendment."""

from functools import partial
from pathlib import Path

from PySide6.QtWidgets import QWidget

from engine.common.problems import InputError
from engine.common.wording import day_in_words
from engine.designs.catalogue.building import followed_position
from engine.designs.catalogue.parsing import parse_study
from engine.files.disk import write_atomically
from engine.report.protocol import Part, protocol
from engine.results.robustness import checked_run
from engine.simulation.arms import ArmsSnapshot
from engine.simulation.snapshot import Snapshot
from engine.study.model import Study
from engine.study.validation import study_data
from engine.study.versions import versions_of
from ui.protocol.files import KINDS, report_file
from ui.widgets import dialogs
from ui.widgets.waiting import waiting_for


def _simulated(study: Study) -> Snapshot | ArmsSnapshot:
    return checked_run(parse_study(study_data(study.without_records())))


def save_earlier_version(parent: QWidget, study: Study, part: Part) -> Path | None:
    """Asks which version and where, and gives the file if it was written."""
    versions, written = versions_of(study)[:-1], list[Path]()
    names = [
        f"Version {each.name}, until {day_in_words(ending.date)}"
        for each, ending in zip(versions, study.trial.amendments, strict=True)
    ]
    text = "It is simulated afresh, which takes as long as this version did."
    if (chosen := dialogs.choose(parent, "Which version?", text, names, "Save…")) is None:
        return None
    version = versions[chosen]

    def write(path: Path) -> None:
        snapshot = waiting_for(
            parent, "Simulating that version…", partial(_simulated, version.study)
        )
        report = protocol(snapshot, followed_position(version.study), part)
        write_atomically(path, report_file(report, snapshot, path.suffix.lower()))
        written.append(path)

    kinds = {key: KINDS[key] for key in (".docx", ".pdf")}
    choose = partial(
        dialogs.file_to_write, parent, "Save the protocol", f"Version {version.name}", kinds
    )
    try:
        dialogs.write_somewhere(parent, write, choose)
    except InputError as error:
        dialogs.tell(parent, f"Version {version.name} cannot be simulated.", str(error))
    return written[0] if written else None
