"""The inventory keeps DRA's objects, and counts the whole devices that each node has and lends."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple, TypeVar

from msgspec.structs import replace

from extender.kube.objects.dra.claims import DeviceClaim
from extender.kube.objects.dra.classes import ANY_CLASS, ClassTable, DeviceClass
from extender.kube.objects.dra.slices import DevicePool, Slice, TaintRule, usable_slices
from extender.kube.objects.nodes import NodeInfo
from extender.kube.objects.requests import Requests

ANY_NODE = ""  # This stands for the node of devices that are tied to none, or to several.

K = TypeVar("K")


class _Counted(NamedTuple):
    node: str
    resource: str
    is_tainted: bool


class _Contents(NamedTuple):
    """These are the devices of a pool, as the classes sort them."""

    counted: dict[str, _Counted]  # The key is the device's name.
    uncounted: set[tuple[str, str]]  # Each is a node, and a request that may get other devices.


class Concerned(NamedTuple):
    """A change of one object bears on these nodes and claims."""

    nodes: set[str]
    claims: set[str]
    is_a_class: bool = False  # Then it also bears on what each waiting pod asks for.


class Inventory:
    def __init__(self) -> None:
        # Whoever changes one of these four calls `note`.
        self.classes: dict[str, DeviceClass] = {}
        self.slices: dict[str, Slice] = {}
        self.taint_rules: dict[str, TaintRule] = {}
        self.claims: dict[str, DeviceClaim] = {}
        self.table = ClassTable()
        self._slices_in = defaultdict[DevicePool, set[str]](set)
        self._claims_in = defaultdict[DevicePool, set[str]](set)
        self._slices_on = defaultdict[str, set[str]](set)
        self._contents: dict[DevicePool, _Contents] = {}

    def note(self, old: object, new: object) -> Concerned:
        """Index an object that has come, changed or gone. One of the two may be None."""
        if isinstance(old or new, DeviceClass):
            return self._note_classes()
        concerned = Concerned(set(), set())
        for fact, is_there in (old, False), (new, True):
            if isinstance(fact, DeviceClaim):
                concerned.claims.add(fact.key)
                for pool in fact.pools:
                    _file(self._claims_in, pool, fact.key, is_there)
                concerned.nodes.update(self.nodes_of(fact))
            elif isinstance(fact, Slice):
                _file(self._slices_in, fact.pool, fact.key, is_there)
                _file(self._slices_on, fact.node, fact.key, is_there)
                concerned.nodes.update([fact.node], self._unsort({fact.pool}))
                concerned.claims.update(self._claims_in.get(fact.pool, ()))
            elif isinstance(fact, TaintRule):
                concerned.nodes.update(self._unsort(self._pools_barred_by(fact)))
        return concerned

    def with_devices(self, info: NodeInfo) -> NodeInfo:
        """Return the node, with its whole devices among its allocatable."""
        if not (info.from_dra or info.name in self._slices_on):
            return info
        return with_supply(info, self.supply_of(info.name))

    def supply_of(self, node: str) -> Requests:
        """Count the whole devices that a node's slices have.

        A tainted device counts while it is allocated, so that its pod does not seem to use a sound
        one.
        """
        supply = Counter[str]()
        for pool in self._pools_on(node):
            for name, (at, resource, is_tainted) in self._contents_of(pool).counted.items():
                if at == node and (not is_tainted or self._is_allocated(pool, name)):
                    supply[resource] += 1
        return supply

    def uncounted_on(self, node: str, info: NodeInfo | None) -> set[str]:
        """Return the requests that DRA may satisfy on a node with devices that we do not count.

        Those are partitions, the devices of a class that we do not count, and those of a node
        whose device plugin lists the same resource. Only a claim gets the last kind.
        """
        listed = info.allocatable.keys() - info.from_dra if info else set()
        contents = [self._contents_of(pool) for pool in self._pools_on(node)]
        others = {name for each in contents for at, name in each.uncounted if at == node}
        doubled = listed & {d.resource for each in contents for d in each.counted.values()}
        by_class = {name for name, resource in self.table.resources.items() if resource in doubled}
        return (others | by_class) - listed

    def claims_on(self, node: str) -> Iterator[DeviceClaim]:
        """Yield the claims that have been allocated devices from the node's pools."""
        keys = {key for pool in self._pools_on(node) for key in self._claims_in.get(pool, ())}
        return map(self.claims.__getitem__, sorted(keys))

    def nodes_of(self, claim: DeviceClaim) -> set[str]:
        return {node for pool in claim.pools for node in self._nodes_of(pool)}

    def allocated_to(self, claim: DeviceClaim, info: NodeInfo) -> Requests:
        """Count the claim's devices that are among the node's allocatable."""
        devices = claim.allocation.devices if claim.allocation else ()
        counted = (self._contents_of(pool).counted.get(name) for pool, name in devices)
        here = (each.resource for each in counted if each and each.node == info.name)
        return Counter(resource for resource in here if resource in info.from_dra)

    def resource_of(self, device_class: str) -> str | None:
        """Return the resource as which a class is counted, if it is."""
        return self.table.resources.get(ANY_CLASS + device_class)

    def _note_classes(self) -> Concerned:
        """Make a new table. One class can change what others count as, so compare the tables."""
        old, self.table = self.table, ClassTable(self.classes.values())
        changed = self._pools_of({each for *_, each in old.entries ^ self.table.entries})
        recounted = self._pools_of({c for _, c in old.counted.items() ^ self.table.counted.items()})
        claims = {key for pool in recounted for key in self._claims_in.get(pool, ())}
        return Concerned(self._unsort(changed), claims, is_a_class=True)

    def _pools_of(self, classes: set[DeviceClass]) -> set[DevicePool]:
        pools: set[DevicePool] = set()
        for each in classes:
            pools |= {s.pool for s in self.slices.values() if any(map(each.may_select, s.devices))}
        return pools

    def _pools_barred_by(self, rule: TaintRule) -> set[DevicePool]:
        slices = self.slices.values()
        return {s.pool for s in slices if any(rule.bars(s.pool, each) for each in s.devices)}

    def _unsort(self, pools: set[DevicePool]) -> set[str]:
        """Forget how the devices of these pools were sorted, and return their nodes."""
        for pool in pools:
            self._contents.pop(pool, None)
        return {node for pool in pools for node in self._nodes_of(pool)}

    def _pools_on(self, node: str) -> set[DevicePool]:
        return {self.slices[key].pool for key in self._slices_on.get(node, ())}

    def _nodes_of(self, pool: DevicePool) -> set[str]:
        return {self.slices[key].node for key in self._slices_in.get(pool, ())}

    def _is_allocated(self, pool: DevicePool, name: str) -> bool:
        allocations = (self.claims[key].allocation for key in self._claims_in.get(pool, ()))
        return any(each and (pool, name) in each.devices for each in allocations)

    def _contents_of(self, pool: DevicePool) -> _Contents:
        if pool not in self._slices_in:
            return _Contents({}, set())
        if pool not in self._contents:
            self._contents[pool] = self._sort(pool)
        return self._contents[pool]

    def _sort(self, pool: DevicePool) -> _Contents:
        table, contents = self.table, _Contents({}, set())
        for each in usable_slices(map(self.slices.__getitem__, self._slices_in[pool])):
            for device in each.devices:
                if resource := table.resource_of(device) if device.is_whole else None:
                    is_barred = any(rule.bars(pool, device) for rule in self.taint_rules.values())
                    is_tainted = device.is_tainted or is_barred
                    contents.counted[device.name] = _Counted(each.node, resource, is_tainted)
                for request, device_class in table.by_request.items():
                    is_counted = resource and table.resources.get(request) == resource
                    if not is_counted and device_class.may_select(device):
                        contents.uncounted.add((each.node, request))
        return contents


def with_supply(info: NodeInfo, supply: Requests) -> NodeInfo:
    """Give a node these devices. As for kube-scheduler, a device plugin wins where it lists one."""
    listed = {name: n for name, n in info.allocatable.items() if name not in info.from_dra}
    added = {name: n for name, n in supply.items() if name not in listed}
    return replace(info, allocatable=listed | added, from_dra=tuple(sorted(added)))


def _file(index: defaultdict[K, set[str]], under: K, key: str, is_there: bool) -> None:
    if is_there:
        index[under].add(key)
    else:
        index[under].discard(key)
        if not index[under]:
            del index[under]
