"""Times advice late in three trials of each design. Prints [name, seconds, goal] rows."""

import json
import time
from pathlib import Path

from app.main import limit_math_threads

STUDIES = json.loads((Path(__file__).parent / "speed.json").read_text())
NEEDS = {
    "iboin": {"skeleton": [0.03, 0.06, 0.12, 0.25, 0.4, 0.55]},
    "pk_guided": {"pk": {"auc_limit": 60, "clearance": 1, "variability": 0.4}},
}


def measure():
    limit_math_threads()
    import engine
    from engine.designs.catalogue import registry
    from tests.support import METHODS, decisions_of

    # The first study of each method is its plain one.
    plain = (case["study"] for case in reversed(STUDIES) if "arms" not in case["study"])
    studies = {each["designs"][0]["method"]: each for each in plain}
    rows = []
    for key, method in zip(METHODS, map(registry.method, METHODS), strict=True):
        like = (
            "be_crm_bayes"
            if method.doses_by_subgroup
            else "boin"
            if method.about.drugs == 1
            else "pipe"
        )
        design = {"method": key} | NEEDS.get(key, {})
        study = engine.parse_study(studies.get(key) or studies[like] | {"designs": [design]})
        seconds = []
        for number in range(3):
            patients = [each[0] for each in decisions_of(study, number) if not each[1].stop[0]][-1]
            # A part-filled cohort asks the design more than once.
            for rows_so_far in (patients, patients[:-1]):
                began = time.perf_counter()
                engine.advise(study, rows_so_far)
                seconds.append(time.perf_counter() - began)
        rows.append([key, max(seconds), 3 if method.doses_by_subgroup else 0.5])
    return rows


if __name__ == "__main__":
    print(json.dumps(measure()))
