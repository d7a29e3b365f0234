"""The manual's pages that are written from the settings."""

import importlib
import re

import pytest

import engine
from engine.designs.catalogue import registry
from resources import MANUAL
from tests.support import FOLDER, every_method, study_data_for


def test_the_written_pages_are_up_to_date(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER.parent / "packaging")
    for page, text in importlib.import_module("reference_pages").pages().items():
        assert (MANUAL / page).read_text("utf-8") == text, "Run: python packaging/dev.py docs"


@every_method
def test_the_table_of_support_says_what_a_study_file_may_hold(method):
    page = (MANUAL / "reference" / "support.md").read_text("utf-8")
    words = re.search(rf"designs/{method}\.md\).* \| (.*) \|", page)[1]
    stated = {"backfill": {"needs_response": False}, "min_to_escalate": 3, "sentinel_days": 2}
    for key, value in stated.items():
        data = study_data_for(method)
        data["designs"][0][key] = value
        if (f"`{key}`" in words) == words.startswith("Only"):
            assert engine.describe(engine.parse_study(data))[key]
        else:
            with pytest.raises(engine.InputError, match=f"> {key}: "):
                engine.describe(engine.parse_study(data))


@pytest.mark.parametrize("method", registry.method_names())
def test_the_page_of_keys_has_every_setting(method):
    page = (MANUAL / "reference" / "keys.md").read_text("utf-8")
    for key, setting in registry.method(method).Settings.declared().items():
        assert re.search(rf"^\| `{key}` \| \*\*{re.escape(setting.label)}", page, re.M), key
