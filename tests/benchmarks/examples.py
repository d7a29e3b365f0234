"""Times the bundled examples, turn and turn about with an earlier commit."""

import compileall
import io
import json
import statistics
import subprocess
import sys
import zipfile

from resources import EXAMPLES

ROOT = EXAMPLES.parent.parent
FIRST_RELEASE = "6fec517"
_LONG_REPEATS = 3


def checked_out(commit, folder):
    packed = subprocess.check_output(["git", "archive", "--format=zip", commit], cwd=ROOT)
    zipfile.ZipFile(io.BytesIO(packed)).extractall(folder)
    compileall.compile_dir(folder, quiet=1)
    return folder


def seconds_in(tree, study):
    command = [sys.executable, "-m", "app", "simulate", study, "--json"]
    return json.loads(subprocess.check_output(command, cwd=tree))["seconds"]


def rows(commit, folder, repeats):
    earlier = checked_out(commit, folder / "earlier")
    # Both run the earlier files, since today's may have more scenarios, or keys that it refuses.
    for study in sorted((earlier / "resources" / "examples").glob("*.dosecraft")):
        pairs = []
        while len(pairs) < repeats and not (len(pairs) == _LONG_REPEATS and pairs[0][0] > 30):
            pairs.append((seconds_in(earlier, study), seconds_in(ROOT, study)))
        then, now = map(statistics.median, zip(*pairs, strict=True))
        ratios = [old / new for old, new in pairs]
        spread = f"{min(ratios):.1f} to {max(ratios):.1f}"
        yield [study.stem, f"{now:.2f}", f"{then:.2f}", f"{statistics.median(ratios):.1f}", spread]
