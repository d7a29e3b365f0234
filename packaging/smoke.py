"""Tries the archive as a hospital would: elsewhere, read-only, and with no Python on the path.

Given the folder of an installed copy, it tries that where it stands.
"""

import csv
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from datetime import date
from pathlib import Path

import sealing
from inventory import LIST_NAME

from resources import __version__

ROOT = Path(__file__).resolve().parent.parent
STUDY = ROOT / "resources" / "examples" / "selumetinib.dosecraft"
_KEPT_VARIABLES = ("SYSTEMROOT", "TEMP", "TMP", "LANG", "DISPLAY")


def expect(holds: object, claim: str) -> None:
    print("ok    " if holds else "FAILED", claim, flush=True)
    if not holds:
        sys.exit(1)


def set_writable(folder: Path, is_writable: bool) -> None:
    for each in (each for each in folder.rglob("*") if not each.is_symlink()):
        mode = each.stat().st_mode
        each.chmod(mode | 0o200 if is_writable else mode & ~0o222)


def write_lists(folder: Path) -> list[str]:
    """One for each package that reads a format."""
    import pandas as pd
    import pyreadstat
    import xlwt

    frame = pd.DataFrame({"dose": [125] * 3, "dlt": 0, "c1d1": date(2020, 1, 1)})
    for suffix, write in (("dta", pyreadstat.write_dta), ("xpt", pyreadstat.write_xport)):
        write(frame, folder / f"list.{suffix}")
    book = xlwt.Workbook()
    sheet = book.add_sheet("List")
    for row, cells in enumerate([("dose", "dlt"), *[(125, 0)] * 3]):
        for column, value in enumerate(cells):
            sheet.write(row, column, value)
    book.save(folder / "list.xls")
    return ["list.dta", "list.xpt", "list.xls"]


def check_contents(sizes: dict[Path, int], folder: Path) -> None:
    expect(sum(sizes.values()) < 380e6, f"it unpacks to {sum(sizes.values()) / 1e6:.0f} MB")
    unused = re.compile("Qt6?(Qml|Quick|Network|VirtualKeyboard)|distributed|_ssl")
    expect(not [each for each in sizes if unused.search(each.name)], "unused modules are left out")
    listing = next(each for each in sizes if each.name == LIST_NAME)
    packages = list(csv.DictReader(listing.read_text("utf-8").splitlines()))
    expect(
        {"Python", "Qt", "numpy", "scipy"} <= {each["name"] for each in packages}
        and all(each["version"] and each["licence"] for each in packages)
        and all((listing.parent / each["licence_file"]).exists() for each in packages),
        f"it lists {len(packages)} packages, with their versions and licences",
    )
    # A Mac checks the signature of the whole application instead.
    if sys.platform != "darwin":
        stated = (folder / sealing.SUMS_NAME).read_text("utf-8").splitlines()
        # A set-up program adds its own uninstaller.
        own = [each for each in sealing.files_in(folder) if not each.name.startswith("unins")]
        found = sealing.checksums(own, folder).splitlines()
        expect(set(found) == set(stated), f"its {len(stated)} files match their checksums")
    if sys.platform == "win32":
        resource = f"ProductVersion\0{__version__}\0".encode("utf-16-le")
        programs = folder / "Dosecraft.exe", folder / "dosecraft-cli.exe"
        expect(all(resource in each.read_bytes() for each in programs), "it states its version")


def try_out(installed: Path, work: Path) -> None:
    name = {"linux": "dosecraft", "win32": "dosecraft-cli.exe"}.get(sys.platform, "dosecraft-cli")
    program = next(each for each in installed.rglob(name) if each.is_file())
    environment = {key: os.environ[key] for key in _KEPT_VARIABLES if key in os.environ}
    environment |= {
        "PATH": "",
        "HOME": str(work),
        "USERPROFILE": str(work),
        "DOSECRAFT_HOME": str(work),
        "QT_QPA_PLATFORM": "windows" if sys.platform == "win32" else "offscreen",
    }

    def attempt(*arguments: str | Path, **more: str) -> subprocess.CompletedProcess[str]:
        return subprocess.run(
            [program, *arguments],
            cwd=work,
            env=environment | more,
            capture_output=True,
            encoding="utf-8",
            timeout=900,
            check=False,
        )

    def run(*arguments: str | Path, **more: str) -> str:
        if (done := attempt(*arguments, **more)).returncode:
            expect(False, f"{arguments} exits with {done.returncode}:\n{done.stdout}{done.stderr}")
        return done.stdout

    files = {each: each.lstat().st_size for each in installed.rglob("*")}
    check_contents(files, program.parent)
    began, verdict = time.perf_counter(), run("validate")
    expect(
        list(work.glob("dosecraft-validation-*.html")),
        f"{verdict.splitlines()[0]} ({time.perf_counter() - began:.0f} s)",
    )
    alone, together = (
        json.loads(run("simulate", STUDY, "--json", "--trials", "60000", "--jobs", jobs))
        for jobs in "12"
    )
    expect(
        alone["results"] == together["results"],
        f"one process ({alone['seconds']:.1f} s) and two ({together['seconds']:.1f} s) give the "
        "same numbers",
    )
    for suffix, mark in ((".docx", b"PK"), (".pdf", b"%PDF"), (".xlsx", b"PK"), (".pptx", b"PK")):
        run("report", STUDY, "-o", f"report{suffix}")
        expect((work / f"report{suffix}").read_bytes().startswith(mark), f"it writes {suffix}")
        if suffix != ".xlsx":
            described = run("describe", f"report{suffix}", "--json")
            expect(described == run("describe", STUDY, "--json"), "and opens the study in it")
    (work / "list.csv").write_bytes(
        "Unité;\nDose;DLT\n125;non\n125;non\n125;non\n".encode("cp1252")
    )
    expect(
        json.loads(run("advise", STUDY, "list.csv", "--design", "BOIN", "--json"))["next_dose"]
        == 3,
        "it reads a list and advises",
    )
    for name in write_lists(work):
        advice = json.loads(run("advise", STUDY, name, "--design", "BOIN", "--json"))
        expect(advice["next_dose"] == 3, f"it reads {name}")
    run("sheet", STUDY, "-o", "blank.xlsx")
    expect("Treat 3" in run("advise", STUDY, "blank.xlsx"), "it writes a blank sheet, and reads it")
    expect(
        "EffTox" in run("describe", next(installed.rglob("efftox.dosecraft"))),
        "it calibrates a prior",
    )
    (work / "m2.dosecraft").write_text(STUDY.read_text("utf-8").replace('"mg"', '"μg/m²"'), "utf-8")
    expect("μg/m²" in run("advise", "m2.dosecraft", "list.csv"), "redirected output is UTF-8")
    failed = attempt(QT_QPA_PLATFORM="missing", DOSECRAFT_SELF_TEST="1")
    expect(
        "could not start" in failed.stderr
        and "did not start" in (work / "dosecraft.log").read_text("utf-8"),
        "a start that fails says so, and logs it",
    )
    expect("every page" in (toured := run(STUDY, DOSECRAFT_SELF_TEST="1")), toured.strip())
    expect(
        files == {each: each.lstat().st_size for each in installed.rglob("*")},
        "it wrote nothing in its own folder",
    )


def main(arguments: list[str]) -> None:
    with tempfile.TemporaryDirectory() as name:
        installed, work = Path(name, "Hôpital Général", "Program Files"), Path(name, "Mes études")
        work.mkdir()
        if arguments:
            try_out(Path(arguments[0]).resolve(), work)
            return
        archives = (ROOT / "dist").glob(f"dosecraft-*.{'zip' if os.name == 'nt' else 'tar.gz'}")
        shutil.unpack_archive(max(archives, key=lambda each: each.stat().st_mtime), installed)
        set_writable(installed, False)
        try:
            try_out(installed, work)
        finally:
            set_writable(installed, True)


if __name__ == "__main__":
    main(sys.argv[1:])
