"""Signs what is released and writes its checksums, in that order, since signing changes a file.

python packaging/sealing.py FILE...   seals files that were made on another machine
"""

import hashlib
import os
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

SUMS_NAME = "SHA256SUMS.txt"
_SIGNABLE = (".exe", ".dll", ".pyd", ".msi")


def signer() -> Path | None:
    """DOSECRAFT_SIGN names a program or a script that signs the one file that it is given."""
    named = os.environ.get("DOSECRAFT_SIGN")
    return Path(named).resolve() if named else None


def sign(files: Iterable[Path]) -> None:
    if program := signer():
        for each in files:
            if each.suffix.lower() in _SIGNABLE:
                subprocess.run([program, each], check=True)


def checksums(files: Iterable[Path], folder: Path) -> str:
    """Checksums as `sha256sum --check` reads them, when it is run in that folder."""
    lines = []
    for each in sorted(files):
        with each.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        lines.append(f"{digest}  {each.relative_to(folder).as_posix()}\n")
    return "".join(lines)


def files_in(folder: Path) -> list[Path]:
    return [each for each in folder.rglob("*") if each.is_file() and each.name != SUMS_NAME]


def seal_folder(folder: Path) -> None:
    sign(files := files_in(folder))
    (folder / SUMS_NAME).write_bytes(checksums(files, folder).encode())


def seal_file(file: Path, *, is_signed: bool = False) -> None:
    sign([] if is_signed else [file])
    file.with_name(f"{file.name}.sha256").write_bytes(checksums([file], file.parent).encode())
    print(f"{file}: {file.stat().st_size / 1e6:.0f} MB")


if __name__ == "__main__":
    for name in sys.argv[1:]:
        seal_file(Path(name))
