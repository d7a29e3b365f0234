"""The commands that write documents. Their figures need Qt, but no display."""

import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date
from functools import cache
from pathlib import Path

from engine.common.cores import available_cores
from engine.common.problems import InputError, Problem
from engine.common.wording import listed
from engine.conduct.arms import ArmsConsultation
from engine.conduct.forecast import obstacle_to_forecast, timed_forecast
from engine.conduct.what_if import WhatIf
from engine.designs.catalogue.arm_studies import arms_or_itself
from engine.designs.catalogue.building import build_designs
from engine.files.disk import NOT_PUBLIC, can_write_in, write_atomically
from engine.patients.real import PatientList
from engine.report.blocks import Report
from engine.report.markup import web_page
from engine.report.protocol import Part, protocol, protocol_design
from engine.results.finished import ArmsSimulation, Simulation
from engine.results.robustness import checked_run
from engine.study.model import Study


def _refusal(message: str, path: Path) -> InputError:
    return InputError([Problem((), message)], source=str(path))


def check_output(path: Path, suffixes: Sequence[str]) -> None:
    if path.suffix.lower() not in suffixes:
        raise _refusal(f"End its name with {listed(suffixes, 'or')}.", path)
    if not path.resolve().parent.is_dir():
        raise _refusal("Its folder does not exist. Make it, or choose another.", path)
    if not can_write_in(path.resolve().parent):
        raise _refusal("It cannot be written: its folder is read-only. Choose another.", path)
    if path.suffix.lower() in (".csv", ".xlsx") and path.is_file() and not _holds_results(path):
        raise _refusal("It exists already, and may hold patients. Choose another name.", path)


def _holds_results(path: Path) -> bool:
    """Whether a table is an earlier output of `simulate` or `report`, and so may be replaced."""
    from engine.files.lists.formats import open_sheets

    try:
        if not path.stat().st_size:
            return True
        sheets = open_sheets(path)
    except InputError:
        return False
    is_report = [each.name for each in sheets[:2]] == ["Protocol", "All results"]
    headings = [cells[:2] for each in sheets for _, cells in each.rows[:1]]
    return is_report or headings == [["design", "scenario"]] * len(sheets)


@cache
def start_qt() -> object:
    # Off screen, Qt finds none of Windows' fonts, and so no letter that our own font lacks.
    os.environ["QT_QPA_PLATFORM"] = "windows" if sys.platform == "win32" else "offscreen"
    from PySide6.QtWidgets import QApplication

    return QApplication.instance() or QApplication([])


@contextmanager
def saving(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise _refusal(
            f"It cannot be written ({error.strerror}), and any earlier file is as it was. Close "
            "programs that use it, or choose another place.",
            path,
        ) from None


def write_output(path: Path, content: bytes, mode: int = 0o666) -> None:
    with saving(path):
        write_atomically(path, content, mode=mode)


def write_results(simulation: Simulation | ArmsSimulation, path: Path, by_dose: bool) -> None:
    from engine.report.result_files import results_csv, results_workbook

    is_text = path.suffix.lower() == ".csv"
    write_output(
        path, results_csv(simulation, by_dose=by_dose) if is_text else results_workbook(simulation)
    )


def write_site_sheet(study: Study, path: Path) -> None:
    from engine.report.site_sheet import site_sheet

    check_output(path, (".xlsx",))
    # It will hold patients, so it must not take the place of one that already does.
    if path.exists():
        raise _refusal("It exists already, and may hold patients. Choose another name.", path)
    write_output(path, site_sheet(study), NOT_PUBLIC)


def write_report(study: Study, path: Path, design_name: str | None, jobs: int, part: Part) -> str:
    """Gives the name of the design that it is written for."""
    check_output(path, (".docx", ".pdf", ".pptx", ".xlsx"))
    design = protocol_design(study, build_designs(arms_or_itself(study)[0]), design_name)
    snapshot = checked_run(study, jobs)
    start_qt()
    from ui.protocol.files import deck_file, report_file

    if (suffix := path.suffix.lower()) == ".pptx":
        write_output(path, deck_file(snapshot, design))
    else:
        write_output(path, report_file(protocol(snapshot, design, part), snapshot, suffix))
    return snapshot.design_names[design]


def write_pack(
    what_if: WhatIf, day: date, path: Path, supposed: Mapping[str, str], *, has_annex: bool
) -> None:
    """Outcomes that are only supposed go in the annex, and never in place of the advice."""
    check_output(path, (".docx", ".pdf"))
    start_qt()
    from engine.report.dose_meeting import annex_of, dose_meeting
    from ui.protocol.files import document_file, trial_pictures

    consulted, annex = what_if.today, []
    if has_annex or supposed:
        has_forecast = has_annex and not obstacle_to_forecast(consulted.data.design)
        ahead = timed_forecast(consulted, available_cores()) if has_forecast else None
        annex = annex_of(what_if, supposed, ahead)
    pack = dose_meeting(consulted, day, what_if.next_patient, annex)
    content = document_file(pack, trial_pictures(pack, consulted, day), path.suffix.lower())
    write_output(path, content, NOT_PUBLIC)


def write_arms_pack(consulted: ArmsConsultation, day: date, path: Path) -> None:
    check_output(path, (".docx", ".pdf"))
    start_qt()
    from engine.report.dose_meeting import arms_meeting
    from ui.protocol.files import document_file, trial_pictures

    pack = arms_meeting(consulted, day)
    content = document_file(pack, trial_pictures(pack, consulted, day), path.suffix.lower())
    write_output(path, content, NOT_PUBLIC)


def write_final_report(
    study: Study, patients: PatientList, design: str | None, day: date, path: Path
) -> None:
    check_output(path, (".docx", ".pdf", ".pptx"))
    start_qt()
    from engine.report.final_arms import final_report_of
    from ui.protocol.files import final_report_file

    final = final_report_of(study, patients, design, day)
    write_output(path, final_report_file(final, final.report(), path.suffix.lower()), NOT_PUBLIC)


def write_selfcheck(report: Report, path: Path) -> None:
    if path.suffix.lower() == ".html":
        write_output(path, web_page(report))
        return
    start_qt()
    from ui.protocol.rich_text import pdf_file

    write_output(path, pdf_file(report, {}))
