"""Finished results, packed into a study's file so that reopening it needs no rerun."""

import base64
import hashlib
import json
import zlib
from dataclasses import astuple, replace
from typing import Any

import numpy as np

from engine.results.finished import Simulation
from engine.simulation.histogram import Histogram
from engine.simulation.measures import Estimate
from engine.simulation.random_curves import RandomCurves
from engine.simulation.snapshot import EqualSize, Snapshot
from engine.simulation.tally import Sums, Tally
from engine.simulation.tasks import Simulator
from engine.simulation.trial_sample import TrialSample
from engine.study.model import SavedResults, Study
from resources import __version__

_MOST_PAIRS = 250
_MOST_BYTES = 50_000_000
_WITH_NARROWER_NET = ("0.2.0", "0.1.0")
_KNOWN_VERSIONS = dict.fromkeys((__version__, "0.3.0", *_WITH_NARROWER_NET))
"""What a release saved must open in every later one."""


def _seal(study: Study, packed: str, version: str = __version__) -> str:
    """Ties the numbers to a study and a version, so that they never stand for another's."""
    essence = json.dumps(study.essence(), sort_keys=True)
    return hashlib.sha256(f"{version}{essence}{packed}".encode()).hexdigest()


def saved_results(snapshot: Snapshot) -> SavedResults | None:
    """`None` if the run is unfinished, or would make the file too large."""
    if not snapshot.is_complete or len(snapshot.tallies) > _MOST_PAIRS:
        return None
    records: list[dict[str, Any]] = [
        {
            "key": key,
            "trials": tally.trials,
            "sums": {
                name: [each.count.tolist(), each.total.tolist(), each.squares.tolist(), each.unit]
                for name, each in tally.sums.items()
            },
            "sample": tally.sample.as_text() if tally.sample else "",
            "end_states": tally.end_states,
            "histograms": {
                name: [part.tolist() for part in vars(each).values()]
                for name, each in tally.histograms.items()
            },
        }
        for key, tally in sorted(snapshot.tallies.items())
    ]
    if (curves := snapshot.random_curves) is not None:
        values = {key: each.tolist() for key, each in curves.values.items()}
        sizes = snapshot.equal_sizes and list(map(astuple, snapshot.equal_sizes))
        records.append({"random_curves": values, "trials": curves.trials, "equal_sizes": sizes})
    packed = base64.b64encode(zlib.compress(json.dumps(records).encode())).decode()
    return SavedResults(seal=_seal(snapshot.study, packed), packed=packed)


def restored(study: Study) -> Snapshot | None:
    """`None` unless the study holds results that are its own, from this version or an earlier."""
    saved = study.results
    if saved is None or all(
        saved.seal != _seal(study, saved.packed, each) for each in _KNOWN_VERSIONS
    ):
        return None
    try:
        records = json.loads(
            zlib.decompressobj().decompress(base64.b64decode(saved.packed), _MOST_BYTES)
        )
        curves = sizes = None
        if "random_curves" in records[-1]:
            last = records.pop()
            values = {key: np.array(each, float) for key, each in last["random_curves"].items()}
            curves = RandomCurves(last["trials"], values)
            if last.get("equal_sizes") is not None:
                sizes = tuple(
                    EqualSize((a, b), (Estimate(*first), Estimate(*second)), (m, n))
                    for (a, b), (first, second), (m, n) in last["equal_sizes"]
                )
        tallies = {(each["key"][0], each["key"][1]): _tally(each) for each in records}
        snapshot = Snapshot.of(Simulator(study), tallies)
        snapshot = replace(snapshot, random_curves=curves, equal_sizes=sizes)
        Simulation.of(snapshot, 0)  # A tally that lacks a measure must fail here.
    except (ValueError, LookupError, TypeError, zlib.error):
        return None
    return snapshot if snapshot.is_complete else None


def are_superseded(study: Study) -> bool:
    """Whether a study's saved results came from a safety net that has since been corrected."""
    saved = study.results
    return (
        saved is not None
        and any(each.safety_net for each in study.designs)
        and any(saved.seal == _seal(study, saved.packed, each) for each in _WITH_NARROWER_NET)
    )


def _tally(record: dict[str, Any]) -> Tally:
    sums = {
        name: Sums(np.array(count), np.array(total), np.array(squares), unit)
        for name, (count, total, squares, unit) in record["sums"].items()
    }
    sample = TrialSample.from_text(record["sample"])
    histograms = {
        name: Histogram(*map(np.array, parts))
        for name, parts in record.get("histograms", {}).items()
    }
    return Tally(record["trials"], sums, sample, record.get("end_states"), histograms)
