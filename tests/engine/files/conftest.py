import pytest

import engine
from tests.lists import STUDY, TODAY


@pytest.fixture
def load(tmp_path):
    """Reads text or bytes as a file whose name says nothing of its format."""

    def load(content, study=STUDY, **options):
        (path := tmp_path / "list").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return engine.load_patients(path, study, **{"as_of": TODAY} | options)

    return load


@pytest.fixture
def refusal_of(load):
    def refusal_of(*arguments, **options):
        with pytest.raises(engine.InputError) as refusal:
            load(*arguments, **options)
        return str(refusal.value)

    return refusal_of
