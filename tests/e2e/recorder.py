"""These helpers run `snugfit record` on a real cluster, and wait for what it writes."""

import json
import sys

from tests.e2e.processes import eventually
from tests.extender.recording.support import rows

# The files are the recorder's only sign of what it has heard, so here it saves all the time.
EAGER = "import snugfit, extender.recording.live as live; live.SAVE_EVERY = 0; snugfit.main()"


def start_recorder(live, name, kubeconfig, length="1h", more=(), log=None):
    flags = "--out", live.folder / name, "--for", length, "--kubeconfig", kubeconfig, *more
    recorder = live.run(log or name, sys.executable, "-c", EAGER, "record", *flags)
    recorder.wait_until_it_says("recording for")
    return recorder


def wait_for_job(file, name, holds=bool):
    def recorded():
        job = rows(file).get(name) if file.exists() else None
        return job and holds(job)

    eventually(recorded, f"{name} in the recording")


def wait_for_end(folder, name):
    """Wait until every file has the end of a job that has already been seen."""
    described = folder / "recording.json"

    def description():
        return json.loads(described.read_text())

    eventually(lambda: f"default/{name}" not in described.read_text(), f"the end of {name}")
    # A save replaces the files one by one, so only the next save shows that this one is whole.
    until = description()["end"]
    eventually(lambda: description()["end"] != until, "the next save")
