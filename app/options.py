"""The arguments of every command."""

import argparse
import re
from collections.abc import Callable
from datetime import date

from engine.conduct.pathways import MOST_COHORTS
from engine.study import limits
from resources import __version__


def _whole_number(least: int, most: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (
            text.isascii() and text.isdigit() and len(text) < 30 and least <= int(text) <= most
        ):
            raise argparse.ArgumentTypeError(f"give a whole number from {least} to {most:,}")
        return int(text)

    return parse


def _pair(example: str, *, splits_last: bool = False) -> Callable[[str], tuple[str, str]]:
    def parse(text: str) -> tuple[str, str]:
        name, separator, value = text.rpartition("=") if splits_last else text.partition("=")
        if not separator:
            raise argparse.ArgumentTypeError(f"write it as {example}")
        return name, value

    return parse


def _day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError("write it as year-month-day, such as 2026-03-31") from None


def _totals(text: str) -> list[tuple[int, int]]:
    pairs = [
        re.fullmatch(r"(\d{1,4})/(\d{1,4})", each) for each in re.split(r"[,;\s]+", text.strip())
    ]
    if not all(pairs):
        raise argparse.ArgumentTypeError("write DLTs/patients for each dose, such as 0/3,1/6,2/3")
    return [(int(each[1]), int(each[2])) for each in pairs if each]


def _add_size(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--trials",
        type=_whole_number(1, limits.MAX_TRIALS),
        metavar="N",
        help="for each design and scenario (default: the study's)",
    )
    command.add_argument(
        "--seed", type=_whole_number(0, limits.MAX_SEED), metavar="S", help="default: the study's"
    )
    command.add_argument(
        "--jobs",
        type=_whole_number(1, 1024),
        metavar="N",
        help="processes to use (default: all cores)",
    )


def _add_patients(command: argparse.ArgumentParser, name: str = "patients") -> None:
    command.add_argument(
        name,
        nargs="?",
        metavar="PATIENTS",
        help="a CSV, Excel, OpenDocument, SAS, Stata or SPSS file (default: the study's own table)",
    )
    command.add_argument(
        "--as-of", type=_day, metavar="DATE", help="the day up to which dates give follow-up"
    )
    command.add_argument(
        "--sheet", action="append", metavar="NAME", help="a sheet to read; repeat it for several"
    )
    command.add_argument(
        "--column",
        type=_pair("HEADING=ROLE, such as Include=evaluable or Ward=ignore", splits_last=True),
        action="append",
        default=[],
        metavar="HEADING=ROLE",
        help="what a column holds, such as dlt, start_date or ignore; repeat it for each",
    )
    command.add_argument(
        "--rows",
        type=_pair("KIND=ANSWER, such as struck=skip"),
        action="append",
        default=[],
        metavar="KIND=ANSWER",
        help="what to do with doubtful rows, such as struck=skip or hidden=keep",
    )
    command.add_argument(
        "--confirm-columns",
        action="store_true",
        help="say that you have checked what each column was read as",
    )
    command.add_argument(
        "--save-answers",
        action="store_true",
        help="keep these answers in the study, for the next list",
    )
    command.add_argument(
        "--dates", choices=("day-first", "month-first"), help="for dates such as 03/04/2026"
    )


def _add_next_patient(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--next-patient",
        type=_pair("NAME=LEVEL, such as Sex=Female"),
        action="append",
        default=[],
        metavar="NAME=LEVEL",
        help="a characteristic of the next patient; repeat it for each",
    )


def _parser() -> argparse.ArgumentParser:
    whole = argparse.ArgumentParser(
        prog="dosecraft",
        description="Design dose-finding trials. `dosecraft [STUDY]` opens the window.",
    )
    whole.add_argument("--version", action="version", version=f"Dosecraft {__version__}")
    commands = whole.add_subparsers(required=True, metavar="COMMAND", dest="command")

    def add(
        name: str,
        summary: str,
        *parts: Callable[[argparse.ArgumentParser], None],
        has_study: bool = True,
    ) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if has_study:
            command.add_argument("study", metavar="STUDY", help="a .dosecraft file")
        command.add_argument("--json", action="store_true", help="print one JSON object")
        for add_part in parts:
            add_part(command)
        return command

    simulate = add("simulate", "simulate every design in every scenario", _add_size)
    simulate.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="a Dask scheduler to work on, such as tcp://HOST:8786",
    )
    simulate.add_argument(
        "-o", "--output", metavar="FILE", help="also write the results, as .csv or .xlsx"
    )
    simulate.add_argument(
        "--by-dose", action="store_true", help="give the .csv a row for each dose (.xlsx has both)"
    )
    simulate.add_argument(
        "--exact",
        action="store_true",
        help="work out every possible trial, where the design allows",
    )
    sheet = add("sheet", "write a blank Excel sheet for a site to fill in")
    sheet.add_argument("-o", "--output", required=True, metavar="FILE", help="a .xlsx file")
    describe = add("describe", "print a design with every default filled in")
    advise = add(
        "advise", "give the next dose for the patients so far", _add_patients, _add_next_patient
    )
    advise.add_argument(
        "-o", "--output", metavar="FILE", help="also write the committee's pack, as .docx or .pdf"
    )
    advise.add_argument(
        "--annex", action="store_true", help="add the what-ifs and the forecast to the pack"
    )
    advise.add_argument(
        "--suppose",
        type=_pair("ID=OUTCOME, such as 013=dlt", splits_last=True),
        action="append",
        default=[],
        metavar="ID=OUTCOME",
        help="ask what if a patient has dlt or no-dlt, or is not-evaluable; repeat it for each",
    )
    forecast = add(
        "forecast", "simulate the rest of a running trial from its data", _add_patients, _add_size
    )
    pathways = add(
        "pathways",
        "show what the design would do for each outcome ahead",
        _add_patients,
        _add_next_patient,
    )
    pathways.add_argument("--arm", metavar="NAME", help="which arm, in a study that has arms")
    pathways.add_argument(
        "--cohorts",
        type=_whole_number(1, MOST_COHORTS),
        default=2,
        metavar="N",
        help="how far to look (default: 2)",
    )
    retrace = add(
        "retrace",
        "show what each design would have done in a finished trial",
        _add_patients,
        _add_size,
    )
    retrace.add_argument(
        "--totals",
        type=_totals,
        metavar="0/3,1/6,...",
        help="DLTs/patients at each dose, in place of a file",
    )
    report = add(
        "report", "write the protocol section or the final report, as a document or as slides"
    )
    report.add_argument(
        "-o", "--output", required=True, metavar="FILE", help="a .docx, .pdf, .xlsx or .pptx file"
    )
    report.add_argument(
        "--part",
        choices=("both", "section", "appendix", "final"),
        default="both",
        help="the short section for the protocol, its appendix, both, or the final report",
    )
    report.add_argument(
        "--protocol-version", metavar="NAME", help="an earlier version of an amended protocol"
    )
    _add_patients(report, "--patients")
    report.add_argument(
        "--design", metavar="NAME", help="the trial's design; the others are its comparators"
    )
    validate = add(
        "validate", "check this installation against the reference cases", has_study=False
    )
    validate.add_argument("--full", action="store_true", help="add the slow simulations")
    validate.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        help="a .html or .pdf file (default: a dated .html file here)",
    )
    for command in (advise, pathways):
        command.add_argument(
            "--close-cohort", action="store_true", help="take the last cohort as complete as it is"
        )
    for command in (advise, describe, pathways, forecast):
        command.add_argument(
            "--design", metavar="NAME", help="default: the trial's, or else the study's first"
        )
    return whole


def parse(arguments: list[str]) -> argparse.Namespace:
    parser = _parser()
    options, rest = parser.parse_known_args(arguments)
    # argparse gives up on an optional file once an option has come between it and the study.
    if (
        getattr(options, "patients", "") is None
        and options.command != "report"
        and rest
        and not rest[0].startswith("-")
    ):
        options.patients = rest.pop(0)
    if rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    return options
