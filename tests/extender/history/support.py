"""These helpers make estimators with a past, and an API server that has one ConfigMap."""

import random
from base64 import b64encode
from contextlib import nullcontext

import msgspec

from extender.history.config_map import BODY_KEY, ConfigMap
from extender.history.conversion import load, save
from extender.history.format import pack, unpack
from extender.history.keeper import Keeper
from extender.kube.client.api import ApiError, ConfigMapObject
from policies.core.amounts import SECOND
from policies.core.durations.estimator import Durations
from tests.builders import make_job
from tests.extender.stage import Stage

EARLIER, NOW = 1_600_000_000 * SECOND, 1_700_000_000 * SECOND
GI = 1 << 30


def job(template="build", namespace="default", size=1, **clues):
    return make_job((size * GI, 1), template=template, namespace=namespace, **clues)


def teach(durations, seconds, times=1, **kind):
    for _ in range(times):
        ran = job(**kind)
        ran.start = max(EARLIER, durations.learnt_until)
        durations.note_earlier(ran, ran.start + round(seconds * SECOND))
    return durations


def varied(pods):
    """Return an estimator with three namespaces, many templates and sizes, and some estimates."""
    draw, durations = random.Random(1), Durations()
    for _ in range(pods):
        number, size = draw.randrange(12), draw.choice([1, 2, 4])
        seconds = 5 * 1.6**number * size * draw.lognormvariate(0, 0.5)
        estimate = 300 * SECOND if number % 2 else None
        kind = {"template": f"t{number}", "namespace": draw.choice("abc"), "size": size}
        teach(durations, seconds, estimate=estimate, **kind)
    return durations


def packed(durations):
    return pack(save(durations, nullcontext))


def unpacked(packed):
    return load(unpack(packed), NOW)


class OneConfigMap:
    """This stands in for `Api`. It starts as the chart makes the object."""

    def __init__(self):
        self.content = {"data": {}, "binaryData": {}}  # This is None if it is missing.
        self.version = 1
        self.calls = []
        self.errors = {}  # These are raised by verb.
        self.before_a_write = lambda: None

    @property
    def writes(self):
        return len(self.calls) - self.calls.count("get")

    def config_map(self, namespace, name):
        self._call("get")
        if self.content is None:
            raise ApiError(404, "not found")
        metadata = {"resourceVersion": str(self.version)}
        return msgspec.convert(self.content | {"metadata": metadata}, ConfigMapObject)

    def create_config_map(self, namespace, body):
        self._call("create")
        self.content = {key: body[key] for key in ("data", "binaryData")}

    def patch_config_map(self, namespace, name, patch):
        self.before_a_write()
        self._call("patch")
        if patch["metadata"].get("resourceVersion") not in (None, str(self.version)):
            raise ApiError(409, "the object has been modified")
        for key, old in self.content.items():
            self.content[key] = {k: v for k, v in (old | patch[key]).items() if v is not None}
        self.version += 1

    def _call(self, verb):
        self.calls.append(verb)
        if verb in self.errors:
            raise self.errors[verb]


class Kept(Stage):
    """This extender has listed the cluster, and has yet to read its history."""

    def __init__(self):
        self.server = OneConfigMap()
        self.config_map = ConfigMap(self.server, "system", "history")
        super().__init__(a=10)

    def restart(self):
        super().restart()
        self.keeper = Keeper(self.extender, self.config_map)

    def keep(self, seconds=1):
        for _ in range(seconds):
            self.api.now += SECOND
            self.keeper.step()

    def start_pod(self, name):
        self.create(name, 1)
        self.api.update(name, "metadata", annotations={"snugfit/template": "build"})
        self.settle()

    def run_pod(self, name, seconds):
        self.start_pod(name)
        self.advance(seconds)
        self.api.delete(name)
        self.settle()

    def store(self, version, body):
        binary = {BODY_KEY: b64encode(body).decode()}
        self.server.content = {"data": {"format": version}, "binaryData": binary}
        self.server.version += 1

    def store_pods(self, times, **kind):
        self.store(*packed(teach(Durations(), 100, times, **kind)))

    @property
    def stored(self):
        return counts(unpacked(self.config_map.read().packed))

    @property
    def known(self):
        return counts(self.extender.durations)


def counts(durations):
    """Return how many pods of each template have ended."""
    namespace = durations.namespaces.by_name.get("default")
    templates = namespace.templates.items() if namespace else ()
    return {name: each.count for (name, request), each in templates if request is None}
