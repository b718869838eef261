"""One large pod waits for a node that builds keep busy, while a flood of short pods goes by.

Times are seconds, and sizes are Mi.
"""

from collections.abc import Callable
from typing import NamedTuple

NODE, BUILD = 64 << 10, 600
BOUND = 10 * BUILD + BUILD  # This is the manual's bound on starvation, as if there were no flood.
LARGE_ARRIVES = 2050
END = LARGE_ARRIVES + BOUND + BUILD


class Pod(NamedTuple):
    name: str
    arrival: int
    duration: int
    size: int
    namespace: str
    template: str


class Flood(NamedTuple):
    """By default, another namespace runs a pod of 1Mi every 10 s. Templates go by pods' numbers."""

    every: int = 10
    at_once: int = 1
    size: int = 1
    namespace: str = "other"
    template: Callable[[int], str] = lambda _: "probe"
    build_template: Callable[[int], str] = lambda _: "build"
    build_namespace: Callable[[int], str] = lambda _: "ci"

    def pods(self):
        pods = [Pod("large", LARGE_ARRIVES, BUILD, 60 << 10, "ci", "large")]
        for at in range(0, END, 100):
            marks = self.build_namespace(at), self.build_template(at)
            pods.append(Pod(f"build-{at}", at, BUILD, 8 << 10, *marks))
        for number in range(END // self.every * self.at_once):
            at, marks = number // self.at_once * self.every, (self.namespace, self.template(number))
            pods.append(Pod(f"short-{number}", at, 2, self.size, *marks))
        return sorted(pods, key=lambda pod: pod.arrival)


def none(_):
    return ""


def new(number):
    return f"new-{number}"


FLOODS = {
    "from another namespace": Flood(),
    "in bursts": Flood(every=200, at_once=30),
    "of another template": Flood(namespace="ci"),
    "of the builds' template": Flood(every=2, namespace="ci", template=lambda _: "build"),
    "of the builds' size": Flood(size=8 << 10),
    "with no templates": Flood(namespace="ci", template=none, build_template=none),
    "with no templates, and of the builds' size": Flood(
        namespace="ci", size=8 << 10, template=none, build_template=none
    ),
    "with new templates": Flood(namespace="ci", template=new, build_template=new),
    "beside builds in new namespaces": Flood(build_namespace=new),
    "that pushes all else out": Flood(
        every=2, at_once=3, namespace="ci", template=none, build_template=none
    ),
}
