"""The scripts that make a release. The smoke test tries what they make."""

import hashlib
import importlib
import re
import shutil
import subprocess
import sys
import tomllib
from importlib import metadata

import pytest

from resources import __version__
from tests.support import FOLDER


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER.parent / "packaging")
    return importlib.import_module


@pytest.fixture
def build(tmp_path):
    for name in ("Dosecraft.exe", "dosecraft.ico", "_internal/a b/R&D.txt", "_internal/qt.dll"):
        (file := tmp_path / "dosecraft" / name).parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(name.encode())
    return tmp_path / "dosecraft"


def test_every_dependency_is_tested_at_its_lower_bound(script):
    project = tomllib.loads((FOLDER.parent / "pyproject.toml").read_text("utf-8"))["project"]
    pins = dict(each.split("==") for each in script("dev").oldest_requirements())
    for each in [*project["dependencies"], *project["optional-dependencies"]["cluster"]]:
        name, least = each.split(">=")
        assert pins[name] == least
    assert "pytest-qt" in pins


def test_checksums_are_of_the_signed_files(script, build, monkeypatch):
    def sign(command, check):
        command[1].write_bytes(b"signed")

    monkeypatch.setenv("DOSECRAFT_SIGN", "sign.cmd")
    monkeypatch.setattr(subprocess, "run", sign)
    script("sealing").seal_folder(build)
    lines = (build / "SHA256SUMS.txt").read_text().splitlines()
    assert {line[66:]: line[:64] for line in lines} == {
        name: hashlib.sha256(b"signed" if is_signed else name.encode()).hexdigest()
        for name, is_signed in (
            ("Dosecraft.exe", True),
            ("_internal/qt.dll", True),
            ("dosecraft.ico", False),
            ("_internal/a b/R&D.txt", False),
        )
    }


@pytest.mark.parametrize(("name", "licence"), [("scipy", "BSD"), ("openpyxl", "MIT")])
def test_a_licence_is_named_and_never_quoted_whole(script, name, licence):
    found = script("inventory").licence_of(metadata.distribution(name))
    assert (licence in found, len(found) < 120) == (True, True)


@pytest.mark.parametrize(
    ("content", "version"),
    [
        (bytes.fromhex("4d5a bd04effe 00000100 2c000e00 00008b89"), "14.44.35211.0"),
        (b"MZ and no resource", "not stated"),
    ],
)
def test_a_librarys_version_is_read_and_one_with_none_stops_no_build(
    script, tmp_path, content, version
):
    (library := tmp_path / "msvcp140.dll").write_bytes(content)
    assert script("inventory").dll_version(str(library)) == version


def test_the_msi_names_each_file_once_and_removes_nothing_else(script, build):
    source = script("installers").msi_source(build)
    assert sorted(each.get("Source") for each in source.iterfind(".//{*}File")) == sorted(
        each.relative_to(build).as_posix() for each in build.rglob("*") if each.is_file()
    )
    components, used = (
        sorted(each.get("Id") for each in source.iterfind(f".//{{*}}{tag}"))
        for tag in ("Component", "ComponentRef")
    )
    assert components == used == sorted(set(used))
    assert source.find(".//{*}RemoveFile") is source.find(".//{*}CustomAction") is None


@pytest.mark.skipif(
    sys.platform != "linux" or not (shutil.which("wixl") and shutil.which("msiinfo")),
    reason="needs wixl and msitools",
)
def test_the_msi_is_for_all_users_and_checks_the_windows(script, build, tmp_path):
    installers, msi = script("installers"), tmp_path / "a.msi"
    installers.make_msi(build, msi, installers.product_facts())

    def table(name):
        text = subprocess.check_output(["msiinfo", "export", msi, name], text=True)
        return [line.split("\t") for line in text.splitlines()[3:]]

    facts = dict(table("Property"))
    assert (facts["ALLUSERS"], facts["ProductVersion"]) == ("1", __version__)
    conditions = dict(table("LaunchCondition"))
    assert "1809" in conditions["Installed OR NOT REALBUILD OR REALBUILD >= 17763"]
    assert "newer" in conditions["NOT NEWER"]
    versions = {row[-1]: (row[1], row[2], int(row[4])) for row in table("Upgrade")}
    with_the_lowest, only_detected = 0x100, 0x2
    assert versions == {
        "REPLACED": ("0.0.0", "", with_the_lowest),
        "NEWER": (__version__, "", only_detected),
    }
    assert set(facts["SecureCustomProperties"].split(";")) == set(versions)
    assert dict(table("AppSearch")).keys() == {"REALBUILD", "INSTALLDIR"}
    order = {action: int(place) for action, _, place in table("InstallExecuteSequence")}
    assert order["AppSearch"] < order["LaunchConditions"]
    assert order["RemoveExistingProducts"] < order["InstallFiles"]


def test_the_set_up_program_has_its_uninstaller_signed_only_if_there_is_a_signer(
    script, monkeypatch
):
    commands = []
    monkeypatch.setattr(subprocess, "run", lambda command, **_: commands.append(command))
    for signer in ("", "sign.cmd"):
        monkeypatch.setenv("DOSECRAFT_SIGN", signer)
        script("installers").make_setup("iscc", {})
    unsigned, signed = commands
    (flag, tool) = (each for each in signed if each not in unsigned)
    source = (FOLDER.parent / "packaging" / "installer.iss").read_text()
    signing = source.partition(f"#ifdef {flag.removeprefix('/D')}")[2].partition("#endif")[0]
    assert f"SignTool={tool.removeprefix('/S').partition('=')[0]}\nSignedUninstaller=yes" in signing
    assert tool.endswith("sign.cmd$q $f")


def test_releases_are_built_on_a_python_that_windows_and_macos_still_get_patches_for():
    workflow = (FOLDER.parent / ".github" / "workflows" / "build.yml").read_text()
    assert set(re.findall(r'python-version: "(.*)"', workflow)) == {"3.13"}
    assert "ubuntu-22.04" not in workflow
