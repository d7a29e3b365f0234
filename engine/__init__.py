"""Dosecraft's engine. The names exported here are public; its modules are internal.

>>> import engine
>>> study = engine.parse_study({"agents": [{"doses": [10, 20, 40]}], "target": 0.25,
...                             "max_patients": 18, "designs": [{"method": "boin"}]})
>>> engine.advise(study, [engine.Patient(level=1, dlt=False)] * 3).next_dose
2
"""

from engine.common.problems import InputError
from engine.conduct.advice import Advice
from engine.conduct.alerts import Alert
from engine.conduct.arms import ArmsAdvice, advise
from engine.conduct.forecast import Forecast, forecast
from engine.conduct.pathways import Pathways, pathways
from engine.conduct.retrace import Retrace, retrace
from engine.conduct.table import recorded_patients
from engine.designs.catalogue.description import describe
from engine.designs.catalogue.parsing import parse_study
from engine.files.patient_list import load_patients, taking_frames
from engine.files.study_file import load_study, save_study
from engine.patients.real import Patient, PatientList
from engine.results.finished import ArmsResult, ArmsSimulation, Simulation, simulate
from engine.simulation.measures import Measures, Result
from engine.study.model import Study

advise, pathways, retrace = taking_frames(advise), taking_frames(pathways), taking_frames(retrace)
forecast = taking_frames(forecast)

__all__ = [
    "Advice",
    "Alert",
    "ArmsAdvice",
    "ArmsResult",
    "ArmsSimulation",
    "Forecast",
    "InputError",
    "Measures",
    "Pathways",
    "Patient",
    "PatientList",
    "Result",
    "Retrace",
    "Simulation",
    "Study",
    "advise",
    "describe",
    "forecast",
    "load_patients",
    "load_study",
    "parse_study",
    "pathways",
    "recorded_patients",
    "retrace",
    "save_study",
    "simulate",
]
