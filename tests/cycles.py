"""Short ways to write a study with later cycles or step-up doses, and its patients."""

import engine
from tests.support import data_of

DOSES = [10, 20, 40, 60, 80]
STEP_UP = {"days": [1, 8], "full_day": 15, "doses": [[1, 2], [1, 2], [1, 4], [2, 3], [2, 4]]}
NEXT, CLEARED = ({"within_patient": {"to": each}} for each in ("next", "cleared"))
APART = {"step_up_dlts": "apart"}


def cycles_data(design="boin", cycles=4, step_up=None, timing=None, **changes):
    data = data_of(design, DOSES, timing={"cycles": cycles, **(timing or {})}, **changes)
    if step_up:
        data["agents"][0]["step_up"] = step_up
    return data


def cycles_study(*arguments, **changes):
    return engine.parse_study(cycles_data(*arguments, **changes))


def clear(level, days=28, later=(), count=1, **more):
    """Patients who have had no DLT in that many days."""
    own = {"followup": days, "later_levels": tuple(later), "grade": 0} | more
    return [engine.Patient(level=level, dlt=False, **own)] * count


def dlt(level, day, later=(), count=1, **more):
    own = {"followup": day, "later_levels": tuple(later), "grade": 3} | more
    return [engine.Patient(level=level, dlt=True, **own)] * count


def codes_of(advice):
    return {each.code for each in advice.alerts}


def rises_of(advice):
    return [(each["row"], each["to"]) for each in advice.to_json()["may_rise"]]
