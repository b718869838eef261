"""Whatever the stock scheduler finishes, every policy that holds pods finishes."""

import pytest
from hypothesis import settings

from extender.scheduling.settings import Settings
from policies.core.options import Options
from tests.extender.stage import Stage
from tests.extender.stories import unfinished

HOLDING = {
    "snug": Settings("snug"),
    "vqs": Settings("vqs"),
    "fifo-ff": Settings("fifo-ff"),
    "bf-js --stall": Settings("bf-js", Options(stall=True)),
}


class Stock(Stage):
    """kube-scheduler alone: oldest first, to the fullest node or the emptiest."""

    def __init__(self, sign):
        super().__init__()
        self.sign = sign

    def post(self, verb, pod, NodeNames):
        if verb == "filter":
            return {"NodeNames": NodeNames}
        used = {name: self.api.used.get(name, {}).get("memory", 0) for name in NodeNames}
        return [{"Host": name, "Score": self.sign * used[name]} for name in NodeNames]

    def deliver(self):
        self.api.pod_events.clear()
