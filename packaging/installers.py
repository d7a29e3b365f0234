"""Makes an installer of the Windows build in dist/dosecraft. It needs no package of Python's.

python packaging/installers.py msi            for all users; needs wixl, from msitools
python packaging/installers.py setup [ISCC]   for one user or all; needs Inno Setup's compiler
"""

import hashlib
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path
from xml.etree import ElementTree

import sealing

HERE = Path(__file__).resolve().parent
DIST = HERE.parent / "dist"
_WIX = "http://schemas.microsoft.com/wix/2006/wi"


def product_facts() -> dict[str, str]:
    facts = runpy.run_path(str(HERE.parent / "resources" / "__init__.py"))
    return {
        "Version": facts["__version__"],
        "OldestBuild": str(facts["OLDEST_WINDOWS_BUILD"]),
        "TooOld": f"Dosecraft needs {facts['OLDEST_WINDOWS']}, or later. Use a newer computer.",
    }


def _identifier(kind: str, path: Path) -> str:
    """The same in every version, and free of the letters that an MSI forbids."""
    return kind + hashlib.sha256(path.as_posix().lower().encode()).hexdigest()[:32]


def msi_source(build: Path) -> ElementTree.ElementTree:
    """Each file is named, so that uninstalling removes those and nothing else."""
    source = ElementTree.parse(HERE / "installer.wxs")
    top, feature = source.find(".//{*}Directory[@Id='INSTALLDIR']"), source.find(".//{*}Feature")
    assert top is not None
    assert feature is not None

    def add(parent: ElementTree.Element, tag: str, **attributes: str) -> ElementTree.Element:
        return ElementTree.SubElement(parent, f"{{{_WIX}}}{tag}", attributes)

    folders = {Path(): top}
    for each in sorted(build.rglob("*")):
        path = each.relative_to(build)
        parent = folders[path.parent]
        if each.is_dir():
            folders[path] = add(parent, "Directory", Id=_identifier("d", path), Name=path.name)
            continue
        name = _identifier("c", path)
        component = add(parent, "Component", Id=name, Guid="*", Win64="yes")
        add(component, "File", Id=_identifier("f", path), Source=path.as_posix(), KeyPath="yes")
        add(feature, "ComponentRef", Id=name)
    return ElementTree.ElementTree(source.getroot())


def make_msi(build: Path, output: Path, facts: dict[str, str]) -> None:
    ElementTree.register_namespace("", _WIX)
    defined = [word for name, value in facts.items() for word in ("-D", f"{name}={value}")]
    with tempfile.TemporaryDirectory() as work:
        msi_source(build).write(source := Path(work, "dosecraft.wxs"), "utf-8")
        command = ["wixl", "--arch", "x64", *defined, "-o", str(output.resolve()), str(source)]
        subprocess.run(command, cwd=build, check=True)


def make_setup(compiler: str, facts: dict[str, str]) -> None:
    defined = [f"/D{name}={value}" for name, value in facts.items()]
    if signer := sealing.signer():
        defined += ["/DSigns", f"/Sdosecraft=$q{str(signer).replace('$', '$$')}$q $f"]
    subprocess.run([compiler, "/Q", *defined, "installer.iss"], cwd=HERE, check=True)


def main(arguments: list[str]) -> None:
    facts, build = product_facts(), DIST / "dosecraft"
    if arguments[:1] not in (["msi"], ["setup"]):
        sys.exit(__doc__)
    if not (build / "Dosecraft.exe").is_file():
        sys.exit(
            f"{build} holds no Windows build. Make it on Windows, or unpack its archive there."
        )
    try:
        if arguments[0] == "msi":
            make_msi(build, output := DIST / f"dosecraft-{facts['Version']}.msi", facts)
        else:
            make_setup(arguments[1] if arguments[1:] else "iscc", facts)
            output = DIST / f"dosecraft-{facts['Version']}-setup.exe"
    except FileNotFoundError:
        sys.exit(f"The program that makes this installer was not found. Install it.\n\n{__doc__}")
    sealing.seal_file(output, is_signed=arguments[0] == "setup")


if __name__ == "__main__":
    main(sys.argv[1:])
