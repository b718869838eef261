"""Tests see what the extender has learnt in the ConfigMap in which it keeps its history."""

import signal

from extender.history.config_map import ConfigMap
from extender.kube.client.api import Api
from tests.extender.history.support import unpacked

KEEP_HISTORY = "--history=default/learnt"


def stop_and_read(live):
    """Return the durations that an extender with that flag saves as it stops."""
    live.submit("later", 1000)  # The watch has then shown all earlier ends.
    assert live.extender.stop(signal.SIGTERM) == 0
    return unpacked(ConfigMap(Api(str(live.plane.kubeconfig)), "default", "learnt").read().packed)
