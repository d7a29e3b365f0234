"""Times a forecast beside the whole trial's simulation, and the pack. Prints rows as JSON.

Each row is [name, seconds, goal]. The trial stands halfway, at a decision of a simulated one.
"""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from app.main import limit_math_threads

FOLDER = Path(__file__).parent
STUDIES = {each["id"]: each["study"] for each in json.loads((FOLDER / "speed.json").read_text())}
FORECASTS = ("boin", "crm", "blrm", "tite-crm", "boin-as-run", "blrm-own-rules", "boin-combination")
AMENDED = FOLDER.parent / "samples" / "version-1-amended.dosecraft"


def median_seconds(*works, repeats):
    """The works take turns, so that a busy spell of the machine falls on all alike."""

    def timed(work):
        began = time.perf_counter()
        work()
        return time.perf_counter() - began

    rounds = [list(map(timed, works)) for _ in range(repeats)]
    return list(map(statistics.median, zip(*rounds, strict=True)))


def forecasts(name):
    import engine
    from tests.support import decisions_of

    study = engine.parse_study(STUDIES[name])
    stands = [each[0] for each in decisions_of(study, 0) if not each[1].stop[0]]
    patients = stands[len(stands) // 2]
    whole, ahead = median_seconds(
        lambda: engine.simulate(study, trials=10_000, jobs=1),
        lambda: engine.forecast(study, patients, trials=10_000, jobs=1),
        repeats=11,
    )
    # A forecast has one scenario more than the study.
    scenarios = len(study.scenarios)
    label = f"{name} forecast, for each scenario"
    return [label, ahead / (scenarios + 1), round(whole / scenarios, 3)]


def pack(design, suffix):
    """The whole command, from the start of Python to the saved file."""
    with tempfile.TemporaryDirectory() as folder:
        words = "advise", AMENDED, "--design", design, "-o", Path(folder) / f"pack{suffix}"
        command = [sys.executable, "-m", "app", *words]
        (seconds,) = median_seconds(
            lambda: subprocess.run(command, check=True, capture_output=True), repeats=5
        )
    return [f"{design} pack as {suffix}", seconds, 3]


def measure():
    limit_math_threads()
    packs = (pack(design, suffix) for design in ("BOIN", "CRM") for suffix in (".pdf", ".docx"))
    return [*map(forecasts, FORECASTS), *packs]


if __name__ == "__main__":
    print(json.dumps(measure()))
