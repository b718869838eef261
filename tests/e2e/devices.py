"""These helpers play a DRA driver and its users on the real control plane."""

import os
import signal
from contextlib import contextmanager

from tests import dra
from tests.e2e.control_plane import collection_of

CLAIMS = collection_of(dra.VERSION, "ResourceClaim")
BY_CLASS = f"deviceclass.resource.kubernetes.io/{dra.GPU_CLASS}"
WAYS = "template", "claim", "extended", "implicit"  # A pod can ask DRA for GPUs in these ways.


def add(live, found):
    """Make an object of tests/dra.py that lasts until the test ends, and return its path."""
    return live.add(dra.VERSION, found["kind"], found["metadata"]["name"], spec=found["spec"])


def add_claim(live, name, devices):
    """Make a claim, and return the part of a pod's spec that uses it."""
    add(live, dra.claim(name, devices))
    return dra.using(name)


class Gpus:
    """NVIDIA's classes are installed, and Kubernetes' own controller makes and frees claims."""

    def __init__(self, live, *flags):
        self.live, self._templates = live, set()
        add(live, dra.gpu_class())
        add(live, dra.mig_class())
        live.start_controllers("resourceclaim", flags=flags)
        self._controller = live.processes[-1]

    def close(self):
        """Remove the claims that the controller and kube-scheduler have made."""
        for process in self.live.processes:
            process.stop()
        for name in self.claims():
            self.live.remove(f"{CLAIMS}/{name}")

    def add_node(self, name, gpus, plugin=False, labels=None):
        listed = {dra.GPU: str(gpus)} if plugin else {}
        self.live.add_node(name, {"memory": "64Gi"} | listed, labels)
        if not plugin:
            add(self.live, dra.resource_slice(name, gpus))

    def wanting(self, name, gpus, way, memory=1):
        """Return the requests and the rest of the spec of a pod that asks for GPUs."""
        wanted = {"requests": {"memory": f"{memory}Gi"}}
        if way == "claim":
            return wanted | add_claim(self.live, name, dra.exactly(gpus))
        if way == "template":
            if gpus not in self._templates:
                self._templates.add(gpus)
                add(self.live, dra.claim_template(f"gpus-{gpus}", dra.exactly(gpus)))
            return wanted | dra.from_template(f"gpus-{gpus}")
        wanted["requests"][dra.GPU if way == "extended" else BY_CLASS] = str(gpus)
        return wanted

    def create(self, name, gpus, way, memory=1, **spec):
        self.live.create(name, **self.wanting(name, gpus, way, memory), **spec)

    def claims(self):
        claims = self.live.plane.call("GET", CLAIMS)["items"]
        return {each["metadata"]["name"]: each for each in claims}

    @contextmanager
    def controller_paused(self):
        self._controller.popen.send_signal(signal.SIGSTOP)
        # On a busy machine, its other threads run on for a while after the signal.
        os.waitid(os.P_PID, self._controller.popen.pid, os.WSTOPPED)
        try:
            yield
        finally:
            self._controller.popen.send_signal(signal.SIGCONT)
