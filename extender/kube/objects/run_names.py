"""A run's key is unique, but not what its author calls it. This finds the name in the key."""

from typing import NamedTuple

from extender.kube.marks.frameworks import FRAMEWORKS
from extender.kube.plain import plain

# These are some of the sources of a run's name.
OWN, POD, JOB, WORKFLOW = "run", "Pod", "Job", "Argo Workflows"

_MARKS = frozenset((OWN, "group", "PodGroup", *(framework.name for framework in FRAMEWORKS)))


class RunName(NamedTuple):
    namespace: str
    source: str  # This is the mark, the framework or the kind of owner that gave the name.
    name: str

    @property
    def title(self) -> str:
        return f"{self.namespace}/{self.name}"

    @property
    def in_full(self) -> str:
        """Return the name with its source, which tells namesakes apart."""
        return f"{self.source.lower().replace(' ', '-')}/{self.name}"

    @property
    def argument(self) -> str:
        """Return what to give `explain`, so that it finds this run and no namesake."""
        short = {OWN: "run", JOB: "job", WORKFLOW: "workflow"}.get(self.source)
        return f"{short}/{self.name}" if short else f"run/{self.in_full}"

    def answers_to(self, typed: str) -> bool:
        """Say whether a user may mean this run. The last part of a name will do."""
        name = self.name.rstrip("/")
        forms = name, name.rpartition("/")[2], self.in_full.rstrip("/")
        return plain(typed).rstrip("/") in forms or typed.rstrip("/") in forms


def name_of(key: str) -> RunName:
    namespace, source, *rest = key.split("/", 2)
    if not rest:
        return RunName(namespace, POD, source)
    return RunName(namespace, source, rest[0] if source in _MARKS else rest[0].rpartition("/")[0])


def is_named_after_a_pod(key: str) -> bool:
    return key.count("/") == 1
