"""Enrolment where a design turns some patients away, or gives each their own dose."""

import numpy as np

from engine.common.arrays import Floats, Ints
from engine.designs.core.decisions import Decisions
from engine.designs.core.draws import drawn
from engine.designs.core.regimen import Regimen, admits, alike
from engine.designs.core.trials import Trials
from engine.designs.design import Design
from engine.patients.virtual import Intake, Stream, VirtualPatients, picked


def dose_by_regimen(design: Design, intake: Intake, decisions: Decisions, trials: Trials) -> Floats:
    """Screen and dose an intake, in place. Gives the share of arrivals whom each trial can take."""
    assert decisions.regimens is not None
    pace, levels = np.ones(len(trials)), intake.levels
    intake.dose = np.tile(intake.dose, (len(intake.seated), 1))
    intake.curve = np.broadcast_to(intake.curve, intake.dose.shape).copy()
    for rows, regimen, chances in alike(decisions.regimens):
        own, curve = levels[:, rows], intake.curve[:, rows]
        pace[rows] = _screen(design, intake.source, regimen, intake.patient[:, rows], own, curve)
        levels[:, rows], intake.curve[:, rows] = own, curve
        for seat, each in enumerate(own):
            theirs = chances[np.arange(len(rows)), regimen.strata.pattern_of(each)]
            theirs *= admits(regimen.open_levels, each)[:, None]
            intake.dose[seat, rows] = drawn(theirs, trials.uniform()[rows])
    return pace


def _screen(
    design: Design,
    patients: VirtualPatients,
    regimen: Regimen,
    patient: Ints,
    levels: Ints,
    curve: Ints,
) -> float:
    """Make the patients ones who may enrol, in place. Gives the share of arrivals who may."""
    truth, pace = patients.truth, 1.0
    for at, is_open in enumerate(regimen.open_levels):
        if not all(is_open):
            shares = np.array(truth.covariates[at].shares)
            levels[..., at] = picked(
                shares * is_open, patients.uniforms(Stream.COVARIATE, at).take(patient)
            )
            pace *= shares @ is_open / shares.sum()
    if pace < 1:
        curve[:] = truth.curve_of(list(np.moveaxis(levels, -1, 0)))
    if regimen.only_responders:
        by_curve = design.correct_by_curve(truth, None)
        shares = truth.shares * np.array([not each.none_is_correct for each in by_curve])
        if shares.any():
            curve[:] = picked(shares, patients.uniforms(Stream.BENEFIT).take(patient))
            pace *= shares.sum()
    return pace
