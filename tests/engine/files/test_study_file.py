import json

import pytest

import engine
import resources
from engine.results.saved import restored
from engine.study.validation import study_data
from tests.support import FOLDER, data_of, partly_slow, study_of

SAMPLES = sorted((FOLDER / "samples").glob("*.dosecraft"))


@pytest.mark.parametrize(
    "path",
    partly_slow(
        [*SAMPLES, *resources.EXAMPLES.iterdir()],
        lambda path: path.stem != "two-arms",
        lambda path: path.stem,
    ),
)
def test_frozen_samples_and_examples_open_whole_and_save_unchanged(path, tmp_path):
    study = engine.load_study(path)
    engine.save_study(study, tmp_path / "copy.dosecraft")
    saved = json.loads((tmp_path / "copy.dosecraft").read_text(encoding="utf-8"))
    assert saved == study_data(study) == json.loads(path.read_text(encoding="utf-8"))
    assert study.results is None or restored(study) is not None
    first = engine.simulate(study, trials=2).to_json()["results"][0]
    assert first["trials"] == (None if first["exact"] else 2)


def test_text_that_looks_like_a_list_of_numbers_is_saved_as_typed(tmp_path):
    study = study_of(notes="Doses [\n1,\n 2.50]")
    engine.save_study(study, tmp_path / "a.dosecraft")
    assert engine.load_study(tmp_path / "a.dosecraft").notes == study.notes


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_study_saved_by_notepad_opens(encoding, tmp_path):
    text = json.dumps(data_of(title="Étude"), indent=1, ensure_ascii=False).replace("\n", "\r\n")
    (tmp_path / "a.dosecraft").write_bytes(text.encode(encoding))
    assert engine.load_study(tmp_path / "a.dosecraft").title == "Étude"


DAMAGED = {
    "It is empty": b"",
    "damaged at line 2": b'{"target":\n',
    "not UTF-8": b'{"title": "\xe9"}',
    "not plain text": b"PK\x03\x04\0\0",
    "not a study": b"[1]",
    '"target" is given twice': b'{"target": 0.2, "target": 0.3}',
    "brackets too deep": b"[" * 200_000,
    "number too long": b'{"target": ' + b"1" * 5000 + b"}",
    "limit of 10 MB": b" " * 10_000_001,
}


@pytest.mark.parametrize("message", DAMAGED)
def test_a_damaged_file_is_named_with_its_fault(message, tmp_path):
    (tmp_path / "bad.dosecraft").write_bytes(DAMAGED[message])
    with pytest.raises(engine.InputError, match=f"bad.dosecraft cannot be used.\n.*{message}"):
        engine.load_study(tmp_path / "bad.dosecraft")


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    with pytest.raises(engine.InputError, match="no such file"):
        engine.load_study(tmp_path / "absent")
    with pytest.raises(engine.InputError, match="cannot be read"):
        engine.load_study(tmp_path)


def test_a_failed_save_keeps_the_old_file_and_leaves_nothing_behind(tmp_path, monkeypatch):
    path = tmp_path / "a.dosecraft"
    engine.save_study(study_of(title="Old"), path)

    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        engine.save_study(study_of(title="New"), path)
    assert engine.load_study(path).title == "Old"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("suffix", [".docx", ".pdf"])
def test_a_frozen_document_still_opens_as_its_study(suffix):
    study = engine.load_study(FOLDER / "samples" / f"version-1-carried{suffix}")
    assert (study.title, study.generated_scenarios, study.target) == ("Étude", "varied", 0.25)
    assert study.agents[0].doses == (10, 20, 30, 40, 50)
