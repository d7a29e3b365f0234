"""Times advice for six arms of four drugs, late in a trial. Prints [name, seconds, goal] rows."""

import json
import time

from app.main import limit_math_threads

LADDER = [10, 20, 40, 80, 160]
PARTNERS = {
    "Alone": [0, 0, 0],
    "With B": [100, 0, 0],
    "With C": [0, 5, 0],
    "With D": [0, 0, 2],
    "With B and C": [100, 5, 0],
    "With all": [100, 5, 2],
}


def study_data(method):
    behind = {"behind": {"arm": "Alone", "levels": 1}}
    arms = [
        {"name": name, "doses": [[each, *others] for each in LADDER]}
        | (behind if any(others) else {})
        for name, others in PARTNERS.items()
    ]
    doses = {"A": LADDER, "B": [100], "C": [5], "D": [2]}
    return {
        "agents": [{"name": name, "doses": each} for name, each in doses.items()],
        "arms": arms,
        "target": 0.25,
        "max_patients": 24,
        "designs": [{"method": method, "safety_net": True}],
    }


def measure():
    limit_math_threads()
    import engine

    rows = []
    for method in ("boin", "joint_blrm"):
        study = engine.parse_study(study_data(method))
        for name, last in (("whole cohorts", 3), ("part-filled cohorts", 2)):
            patients = [
                engine.Patient(level=level, dlt=level > 2 and at == 0 and arm != "Alone", arm=arm)
                for arm in PARTNERS
                for top in [5 if arm == "Alone" else 3]
                for level in range(1, top + 1)
                for at in range(last if level == top else 3)
            ]
            began = time.perf_counter()
            engine.advise(study, patients)
            rows.append([f"{method}, {name}", time.perf_counter() - began, 3])
    return rows


if __name__ == "__main__":
    print(json.dumps(measure()))
