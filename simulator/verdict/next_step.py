"""Say what an operator would do next, with a command to paste."""

import os
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import NamedTuple

from simulator.files.paths import description_of, recorded_nodes_in
from simulator.workload import Workload
from snugfit_common.recording import Growth, RecordedFrom
from snugfit_common.wording import printable


class Step(NamedTuple):
    purpose: str
    command: str

    def only(self, condition: str) -> "Step":
        return self._replace(purpose=f"{condition}, {self.purpose[0].lower()}{self.purpose[1:]}")


def command_of(*words: str) -> str:
    """Join words for a shell. Some come from files, and must not steer the terminal either."""
    return shlex.join(map(printable, words))


FIND_THE_CAUSE = Step(
    "See what real pods wait for", "kubectl get events -A --field-selector reason=FailedScheduling"
)
SWITCH = Step("Print kube-scheduler's configuration", "snugfit scheduler-config --no-extender")


def _folder_of(word: str) -> str | None:
    """Return the recording's folder, if this word is the path of a recording's jobs file."""
    path = Path(word)
    is_recorded = os.path.isfile(path) and description_of(path) and recorded_nodes_in(path.parent)
    return str(path.parent) if is_recorded else None


@dataclass(frozen=True)
class Again:
    """This makes the steps that get more jobs from where the user got these."""

    workload: Workload
    arguments: Sequence[str]  # `simulate` was given these.

    def simulate(self, purpose: str, *flags_and_values: str) -> list[Step]:
        words = list(self.arguments)
        for flag, value in zip(flags_and_values[::2], flags_and_values[1::2], strict=True):
            at = words.index(flag) if flag in words else len(words)
            words[at : at + 2] = flag, value
        return [Step(purpose, shlex.join(["snugfit", "simulate", *words]))]

    def as_it_grew(self, growth: Growth) -> list[Step]:
        """Name each recording by its folder, whose nodes say what a count of them means."""
        words = [_folder_of(word) or word for word in self.arguments]
        return replace(self, arguments=words).simulate("Simulate it as it grew", *growth.flags())

    def record(self, days: int, out: str, when: str = "", note: str = "") -> list[Step]:
        """Return the ways to get so many days. `when` says what must happen first."""
        length, recording = f"{days:,} days{note}", self.workload.recording
        if recording is None and "--nodes" in self.arguments:
            steps = self.simulate(f"Put the jobs of {length} in that file, and simulate again")
        else:
            steps = [self.from_prometheus(f"Read {length} from Prometheus", days, out)]
        if when:
            steps = [step.only(when) for step in steps]
        if recording and recording.source == RecordedFrom.LIVE:
            command = self._record("--for", f"{days}d", out=out)
            steps.append(Step("Or watch the cluster for as long", command))
        return steps

    def from_prometheus(self, purpose: str, days: int, out: str) -> Step:
        words = ["--prometheus", "URL", "--since", f"{days}d"]
        for name in ("match", "taint", "node_name", "priority", "scheduler_name"):
            for value in getattr(self.workload.recording, name, ()):
                words += [f"--{name.replace('_', '-')}", value]
        return Step(purpose, self._record(*words, out=out))

    def _record(self, *source: str, out: str) -> str:
        """Return a command for the same nodes and namespaces, and a folder that is still free."""
        names = (out if number == 1 else f"{out}-{number}" for number in count(1))
        words = [*source, "--out", next(name for name in names if not os.path.lexists(name))]
        if recording := self.workload.recording:
            words += ["--selector", recording.selector] if recording.selector else []
            words += ["--namespace", ",".join(recording.namespaces)] if recording.namespaces else []
        return command_of("snugfit", "record", *words)
