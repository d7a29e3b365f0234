"""The commands that need no display."""

import errno
import json
import os
import sys
from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import engine
from app import text_output
from app.options import parse
from engine.common.cores import at_most, available_cores
from engine.common.problems import refusal
from engine.common.wording import counted
from engine.conduct.advice import consult
from engine.conduct.arms import consult_arms
from engine.conduct.forecast import timed_forecast
from engine.conduct.retrace import patients_from_totals, prepare, totals_in
from engine.conduct.seal import with_list_answers
from engine.conduct.table import as_of_day
from engine.conduct.team import decisions_in
from engine.conduct.what_if import WhatIf
from engine.designs.catalogue.arm_studies import arm_studies
from engine.designs.catalogue.building import design_named, design_names_of
from engine.designs.catalogue.description import description_of
from engine.designs.catalogue.parsing import cautions_about, with_simulation
from engine.files.carried import is_document
from engine.files.disk import can_write_in
from engine.files.save_lock import saving_alone
from engine.files.study_file import write_study
from engine.results.robustness import with_checks
from engine.simulation.runner import timed_arms_run, timed_run
from engine.study.choice import chosen_design
from engine.study.doses import DoseGrid
from engine.study.validation import study_data
from engine.study.versions import version_named

DIFFERS, BAD_INPUT = 1, 2
_INTERRUPTED = 130


class _DiffersError(Exception):
    """A validation ran to its end, and found a difference."""


def run_command(arguments: list[str]) -> int:
    options = parse(arguments)
    try:
        with at_most(getattr(options, "jobs", None)):
            _print(_COMMANDS[options.command](options))
    except engine.InputError as error:
        print(error, file=sys.stderr)
        return BAD_INPUT
    except _DiffersError as outcome:
        _print(str(outcome))
        return DIFFERS
    except KeyboardInterrupt:
        return _INTERRUPTED
    return 0


def _print(text: str) -> None:
    try:
        print(text, flush=True)
    except OSError as error:
        # Python would try again at exit, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        # The reader may have left, as `head` does. Windows calls that an invalid argument.
        if error.errno not in (errno.EPIPE, errno.EINVAL):
            raise refusal(
                f"The answer could not be written ({error.strerror}). Send it to another place."
            ) from None


def _json(data: dict[str, Any]) -> str:
    return json.dumps(data, allow_nan=False)


def _sized_study(options: Namespace, exact: bool | None = None) -> engine.Study:
    study = engine.load_study(options.study)
    return with_simulation(study, trials=options.trials, seed=options.seed, exact=exact)


def _patients(study: engine.Study, options: Namespace) -> engine.PatientList:
    if options.patients is None:
        if options.column or options.rows or options.save_answers or options.confirm_columns:
            raise refusal("Those answers are about a patient list. Name one after the study.")
        return engine.recorded_patients(study, options.as_of)
    from engine.files.lists.reader import load_with_answers

    patients, reading = load_with_answers(
        options.patients,
        study,
        as_of=options.as_of,
        sheet=options.sheet,
        day_first=options.dates and options.dates == "day-first",
        columns=dict(options.column),
        rows=dict(options.rows),
        confirm_columns=options.confirm_columns,
    )
    if not patients.patients and study.trial.patients:
        # A list that has lost its rows must not pass for a trial that has not begun.
        raise refusal(
            f"{Path(options.patients).name} has no patients, but the study holds "
            f"{len(study.trial.patients)}. Check the file, or leave it out to use the study's own."
        )
    if (listed := len(patients.patients)) < (held := len(study.trial.patients)):
        shortfall = f"The list has {counted(listed, 'patient')}, but the study holds {held}."
        warnings = (
            *patients.warnings,
            f"{shortfall} Only the list was used. Check that it is whole.",
        )
        patients = replace(patients, warnings=warnings)
    if options.save_answers:
        _save_answers(
            Path(options.study), reading.lasting_answers(confirms=options.confirm_columns)
        )
    return patients


def _save_answers(path: Path, kept: dict[str, Any]) -> None:
    """Read afresh, since the study in hand may have been given another size or seed."""
    from app.report import saving

    if is_document(path):
        raise refusal(
            "A document cannot keep answers. Open it, save its study, and name that file.",
            "--save-answers",
        )
    # Read and written under one lock, or a patient saved in between would be lost.
    with saving(path), saving_alone(path):
        data = study_data(engine.load_study(path))
        if kept != data.get("trial", {}).get("list_answers", {}):
            write_study(engine.parse_study(with_list_answers(data, kept)), path)


def _next_patient(options: Namespace) -> dict[str, str]:
    described = dict(options.next_patient)
    if len(described) < len(set(options.next_patient)):
        raise refusal("A characteristic is given two levels. Keep one.", "--next-patient")
    return described


def _simulate(options: Namespace) -> str:
    study = _sized_study(options, options.exact or None)
    if options.output:
        from app.report import check_output, write_results

        check_output(Path(options.output), (".csv", ".xlsx"))
    elif options.by_dose:
        raise refusal("This shapes the file that -o writes. Name one.", "--by-dose")
    jobs = options.jobs or available_cores()
    if study.arms:
        return _simulate_arms(study, options, jobs)
    snapshot, seconds = timed_run(study, jobs, options.scheduler)
    if options.output:
        write_results(
            engine.Simulation.of(snapshot, seconds), Path(options.output), options.by_dose
        )
    warnings = [str(caution) for caution in (*snapshot.warnings, *cautions_about(study))]
    if options.json:
        return _json(engine.Simulation.of(snapshot, seconds).to_json() | {"warnings": warnings})
    checked = with_checks(snapshot, lambda each: timed_run(each, jobs, options.scheduler)[0])
    return text_output.simulation(checked, seconds, warnings)


def _simulate_arms(study: engine.Study, options: Namespace, jobs: int) -> str:
    snapshot, seconds = timed_arms_run(study, jobs, options.scheduler)
    found = engine.ArmsSimulation.of(snapshot, seconds)
    if options.output:
        from app.report import write_results

        write_results(found, Path(options.output), options.by_dose)
    warnings = list(map(str, cautions_about(study)))
    if study.simulation.exact is True:
        warnings.insert(0, "A study with arms has no exact results, so it was simulated.")
    if options.json:
        return _json(found.to_json() | {"warnings": warnings})
    return text_output.arms_simulation(snapshot, seconds, warnings)


def _running_trial(options: Namespace) -> tuple[engine.Study, engine.PatientList]:
    study = engine.load_study(options.study)
    if options.patients is None and not (study.trial.patients or decisions_in(study)):
        # A forgotten file must not pass for a trial that has not begun.
        where = "with --patients" if options.command == "report" else "after it"
        raise refusal(f"The study has no patients of its own. Name a patient list {where}.")
    return study, _patients(study, options)


def _day_of(study: engine.Study, patients: engine.PatientList, options: Namespace) -> date:
    return patients.as_of or options.as_of or as_of_day(study)


def _forecast(options: Namespace) -> str:
    consulted = consult(*_running_trial(options), options.design, {})
    jobs = options.jobs or available_cores()
    found = timed_forecast(consulted, jobs, options.trials, options.seed)
    return _json(found.to_json()) if options.json else text_output.forecast(consulted, found)


def _advise_arms(study: engine.Study, patients: engine.PatientList, options: Namespace) -> str:
    ask = partial(consult_arms, study, patients, options.design, close_cohort=options.close_cohort)
    consulted = ask(suppose=dict(options.suppose))
    if options.annex or (options.output and options.suppose):
        raise refusal("The pack of a study with arms has no annex. Leave out what would go in it.")
    if options.output:
        from app.report import write_arms_pack

        write_arms_pack(consulted, _day_of(study, patients, options), Path(options.output))
    return _json(consulted.advice.to_json()) if options.json else text_output.arms_advice(consulted)


def _advise(options: Namespace) -> str:
    study, patients = _running_trial(options)
    if study.arms:
        return _advise_arms(study, patients, options)
    traits, supposed = _next_patient(options), dict(options.suppose)
    ask = partial(
        consult, study, patients, options.design, traits, close_cohort=options.close_cohort
    )
    consulted = ask(suppose=supposed)
    if options.annex and not options.output:
        raise refusal("This adds to the pack that -o writes. Name one.", "--annex")
    if options.output:
        from app.report import write_pack

        what_if = WhatIf(study, patients, ask() if supposed else consulted, traits)
        day, path = _day_of(study, patients, options), Path(options.output)
        write_pack(what_if, day, path, supposed, has_annex=options.annex)
    return (
        _json(consulted.advice_in_force.to_json())
        if options.json
        else text_output.advice(consulted)
    )


def _pathways(options: Namespace) -> str:
    study = engine.load_study(options.study)
    found = engine.pathways(
        study,
        _patients(study, options),
        design=options.design,
        cohorts=options.cohorts,
        next_patient=_next_patient(options),
        close_cohort=options.close_cohort,
        arm=options.arm,
    )
    return _json(found.to_json()) if options.json else text_output.pathways(found)


def _retrace(options: Namespace) -> str:
    study = _sized_study(options)
    if options.totals and options.patients:
        raise refusal("Give a patient list or totals, not both.", "--totals")
    patients: engine.PatientList | Sequence[engine.Patient]
    if options.totals:
        patients = patients_from_totals(DoseGrid.of(study), options.totals)
    elif options.patients or not study.finished_trial:
        patients = _patients(study, options)
    else:
        patients = patients_from_totals(DoseGrid.of(study), totals_in(study))
    ready = prepare(study, patients)
    snapshot, seconds = timed_run(ready.study, options.jobs or available_cores())
    return (
        _json(ready.to_json(snapshot, seconds))
        if options.json
        else text_output.retraced(ready, snapshot)
    )


def _describe(options: Namespace) -> str:
    study = engine.load_study(options.study)
    name = options.design or study.trial.design
    if study.arms and options.json:
        return _json(engine.describe(study, design=name))
    if study.arms:
        return text_output.arms_description([design_named(e, name) for e in arm_studies(study)])
    design = design_named(study, name)
    return _json(description_of(design)) if options.json else text_output.description(design)


def _report(options: Namespace) -> str:
    from app.report import write_final_report, write_report
    from engine.report.protocol import Part

    study, path = engine.load_study(options.study), Path(options.output)
    if path.resolve() == Path(options.study).resolve():
        raise refusal("That is the file that the study comes from. Choose another name.", "-o")
    if options.part == "final":
        if options.protocol_version:
            raise refusal(
                "The final report covers every version. Leave this out.", "--protocol-version"
            )
        study, patients = _running_trial(options)
        write_final_report(study, patients, options.design, _day_of(study, patients, options), path)
        return _written(options)
    if options.patients:
        raise refusal("Only the final report has patients. Add --part final.", "--patients")
    if options.protocol_version:
        version = version_named(study, options.protocol_version).study
        study = engine.parse_study(study_data(version.without_records()))
    design = write_report(study, path, options.design, available_cores(), Part(options.part))
    names = design_names_of(study)
    if not (options.design or chosen_design(study, names)):
        note = f"No design has been chosen, so this is for {design}. Name another with --design."
        print(note, file=sys.stderr)
    return _written(options)


def _sheet(options: Namespace) -> str:
    from app.report import write_site_sheet

    write_site_sheet(engine.load_study(options.study), Path(options.output))
    return _written(options)


def _written(options: Namespace) -> str:
    return _json({"file": options.output}) if options.json else f"Wrote {options.output}"


def _validate(options: Namespace) -> str:
    from app.report import check_output, write_selfcheck
    from engine.selfcheck.report import validate

    if options.output:
        check_output(Path(options.output), (".html", ".pdf"))
    selfcheck = validate(is_full=options.full)
    if options.output:
        path = Path(options.output)
    else:
        folder = Path.cwd() if can_write_in(Path()) else Path.home()
        path = folder / f"{selfcheck.file_name}.html"
    write_selfcheck(selfcheck.report(), path)
    text = f"{selfcheck.verdict}\n\n{selfcheck.summary().as_text()}\n\nThe report is {path}"
    if options.json:
        text = _json(selfcheck.to_json() | {"file": str(path)})
    if not selfcheck.passed:
        raise _DiffersError(text)
    return text


_COMMANDS: dict[str, Callable[[Namespace], str]] = {
    "simulate": _simulate,
    "describe": _describe,
    "advise": _advise,
    "forecast": _forecast,
    "pathways": _pathways,
    "retrace": _retrace,
    "report": _report,
    "sheet": _sheet,
    "validate": _validate,
}
