"""Read the pod and node lists of Alibaba's 2023 GPU cluster trace.

Give them as `openb_pod_list_default.csv --nodes openb_node_list_all_node.csv`. Only the pods that
were scheduled count. They take whole GPUs, and their QoS class is their template.
"""

from collections import Counter
from itertools import compress

from policies.core.amounts import CPU, MEMORY
from simulator.files.columns import cells
from simulator.files.listing import JobList, NodeList
from simulator.files.table.sheet import Column, Sheet
from snugfit_common.duration import parse_duration
from snugfit_common.units import MI

_AMOUNTS = ("cpu_milli", "memory_mib", "num_gpu")
_TIMES = ("creation_time", "scheduled_time", "deletion_time")
POD_HEADER = ("name", *_AMOUNTS, *_TIMES)
NODE_HEADER = ("sn", "cpu_milli", "memory_mib", "gpu")

_COUNT = Column(cells.or_blank(lambda text: cells.parse_request("count", text)))
_MODEL = Column(str, is_number=False, is_optional=True)
_TIME = Column(cells.or_blank(parse_duration), is_optional=True)


def read_pods(sheet: Sheet) -> JobList:
    """Read the pods. Each arrives when it was created, and runs as long as it really did.

    It takes whole GPUs: a share of one (`gpu_milli`) is not a Kubernetes request. Its QoS class
    is all that the trace tells of what it is or whose.
    """
    sheet.require(POD_HEADER, "use one of Alibaba's pod lists that has times, as it is published")
    columns = {"name": cells.NAME} | dict.fromkeys(_AMOUNTS, _COUNT) | dict.fromkeys(_TIMES, _TIME)
    if sheet.has("gpu_spec"):
        columns["gpu_spec"] = cells.NAMES
    if sheet.has_one("qos"):
        columns["qos"] = cells.TEMPLATE
    values = sheet.read(columns)
    flaws = list(map(_flaw, *(values[title] for title in (*_TIMES, *_AMOUNTS))))
    usable = [not flaw for flaw in flaws]
    pods = {title: list(compress(column, usable)) for title, column in values.items()}
    spans = zip(pods["scheduled_time"], pods["deletion_time"], strict=True)
    return JobList(
        pods["name"],
        pods["creation_time"],
        [end - start for start, end in spans],
        _amounts(*(pods[title] for title in _AMOUNTS)),
        models=pods.get("gpu_spec"),
        templates=pods.get("qos"),
        namespaces=pods.get("qos"),
        skipped=Counter(filter(None, flaws)),
    )


def read_nodes(sheet: Sheet) -> NodeList:
    sheet.require(NODE_HEADER, "use Alibaba's node list as it is published")
    columns = {"sn": cells.NAME} | {"gpu": cells.amount_column(cells.GPU)}
    columns |= dict.fromkeys(NODE_HEADER[1:3], cells.amount_column("count", blank=None))
    values = sheet.read(columns | ({"model": _MODEL} if sheet.has("model") else {}))
    amounts = _amounts(*(values[title] for title in NODE_HEADER[1:]))
    return NodeList(values["sn"], amounts, values.get("model"))


def _amounts(millicores: list[int], mebibytes: list[int], gpus: list[int]) -> dict[str, list[int]]:
    return {MEMORY: [amount * MI for amount in mebibytes], CPU: millicores, cells.GPU: gpus}


def _flaw(
    created: int | None, scheduled: int | None, deleted: int | None, *amounts: int | None
) -> str | None:
    if scheduled is None:
        return "never scheduled"
    if created is None or deleted is None:
        return "with no creation or deletion time"
    if deleted < scheduled:
        return "deleted before being scheduled"
    return "with a request missing" if None in amounts else None
