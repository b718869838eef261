"""Read the nodes from a file, or make them from a count and a capacity."""

import re
from collections.abc import Collection
from pathlib import Path

from policies.core.amounts import CPU, MEMORY, NO_POD_LIMIT, PODS
from policies.core.errors import InputError
from simulator.files.columns import cells
from simulator.files.formats import alibaba
from simulator.files.listing import NodeList
from simulator.files.table.lines import Rows
from simulator.files.table.sheet import Column, Sheet
from snugfit_common.autoscale import MAX_NODES
from snugfit_common.columns import NAME, NODE_SETS, SIZE

_CAPACITY = "memory=64Gi,cpu=16"
_BLANKS = {MEMORY: None, CPU: None, PODS: NO_POD_LIMIT}
_FORM = "a nodes file has name and then resources such as memory,cpu"


def read_nodes(
    nodes: str | Path | Rows, capacity: str | None, wanted: Collection[str] | None = None
) -> NodeList:
    """Read a count, a path or rows. Of the resources, take only the `wanted`, pods and devices."""
    if isinstance(nodes, str) and is_count(nodes):
        if len(nodes) > 9 or not 1 <= int(nodes) <= MAX_NODES:
            cure = "" if nodes.strip("+-0") else "; only a pool with --autoscale starts from none"
            raise InputError(
                f"--nodes is a file or a count from 1 to {MAX_NODES:,}, not {nodes}{cure}"
            )
        return equal_nodes(int(nodes), {} if capacity is None else parse_capacity(capacity))
    source = Path(nodes) if isinstance(nodes, str) else nodes
    sheet = Sheet(source, [(NAME,), alibaba.NODE_HEADER], MAX_NODES)
    if capacity is not None:
        raise InputError(f"{nodes} states its own capacities; leave out --capacity")
    listed = alibaba.read_nodes(sheet) if sheet.has("sn") else _read(sheet, wanted)
    first_lines: dict[str, int] = {}
    for name, line in zip(listed.names, sheet.lines, strict=True):
        if (first := first_lines.setdefault(name, line)) != line:
            other = sheet.place(first) if isinstance(source, Rows) else f"line {first}"
            raise sheet.error(line, f"{name[:60]!r} is also on {other}; name each node once")
    return listed


def is_count(text: str) -> bool:
    return re.fullmatch(r"[+-]?\d+", text, re.ASCII) is not None


def equal_nodes(count: int, capacity: dict[str, int]) -> NodeList:
    names = [f"node-{number:0{len(str(count))}}" for number in range(count)]
    return NodeList(names, {resource: [amount] * count for resource, amount in capacity.items()})


def parse_capacity(text: str) -> dict[str, int]:
    capacity: dict[str, int] = {}
    for part in text.strip(", ").split(","):
        title, _, amount = (word.strip() for word in part.partition("="))
        resource = cells.resource_meant(title)
        if not amount or resource in capacity:
            raise InputError(f"--capacity: at {part[:40]!r}, give each resource once: {_CAPACITY}")
        if resource is None:
            raise InputError(
                f"--capacity: {title[:40]!r} is not a resource; "
                f"write memory, cpu, pods or a name with a domain, such as {cells.GPU}"
            )
        try:
            capacity[resource] = cells.parse_request(resource, amount)
        except InputError as error:
            raise InputError(f"--capacity: {resource}: {error}") from None
    return capacity


def _read(sheet: Sheet, wanted: Collection[str] | None) -> NodeList:
    sheet.require([NAME], _FORM)
    try:
        stated = cells.resources_among(sheet.titles)
    except InputError as error:
        raise sheet.error(sheet.header_line, str(error)) from None
    titles = {r: title for r, title in stated.items() if wanted is None or r in (*wanted, PODS)}
    columns = {t: cells.amount_column(r, _BLANKS.get(r, 0)) for r, t in titles.items()}
    if sheet.has(SIZE) and stated.keys() <= {PODS}:
        titles[SIZE], columns[SIZE] = SIZE, Column(cells.parse_size)
    idle = {r: t for r, t in stated.items() if "/" in r and r not in titles and sheet.has_one(t)}
    idle |= {r: t for r, t in cells.doubtful_resources(sheet).items() if r in (wanted or ())}
    columns |= dict.fromkeys(idle.values(), cells.IDLE_DEVICES)
    if sheet.has_one(NODE_SETS):
        columns[NODE_SETS] = cells.NAMES
    values = sheet.read({NAME: cells.NAME} | columns)
    not_counts = {title for title in idle.values() if None in values[title]}
    sheet.report_unread({*values, *stated.values()} - not_counts)
    amounts = {r: values[title] for r, title in (titles | idle).items() if title not in not_counts}
    return NodeList(
        values[NAME], amounts, sets=values.get(NODE_SETS), source=sheet.place(sheet.header_line)
    )
