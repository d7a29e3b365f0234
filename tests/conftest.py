import gc
import os

import pytest
from hypothesis import HealthCheck, settings

from app.main import limit_math_threads

limit_math_threads()
pytest.register_assert_rewrite("tests.untidy")
# Without this, Qt aborts on a machine that has no display.
os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
# Reading back a document makes millions of objects, and the usual 700 would sweep them too often.
gc.set_threshold(50_000)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("DOSECRAFT_EXAMPLES", "60")),
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_collection_finish():
    # The modules and the tests last for the whole run, so no collection need visit them.
    gc.freeze()


@pytest.fixture
def same_grade(monkeypatch):
    """Advice works out its posteriors on the simulation's points, and no finer."""
    # numpy must not load before its threads are limited.
    from engine.conduct import advice
    from engine.designs.catalogue.building import design_named

    monkeypatch.setattr(
        advice, "design_named", lambda study, name, is_live=False: design_named(study, name)
    )
