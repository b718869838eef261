"""Keep the most devices that each node has had.

A node's slices appear after it, vanish before it, and are missing while its driver restarts. So its
last state would often show no device at all.
"""

from collections.abc import Iterable

from msgspec import Struct

from extender.kube.objects.dra.inventory import Concerned, Inventory, with_supply
from extender.kube.objects.nodes import NodeInfo
from extender.kube.objects.requests import Requests


class Supply(Struct, omit_defaults=True):
    # Each node has had so many devices of each class. A class may be given another resource later.
    most: dict[str, dict[str, int]] = {}
    uncounted: set[str] = set()  # Each of these requests could get devices that we do not count.

    def measure(self, inventory: Inventory, changes: Iterable[Concerned]) -> None:
        """Count the devices of the nodes that these changes bear on."""
        for node in {node for each in changes for node in each.nodes}:
            self.uncounted |= inventory.uncounted_on(node, None)
            for resource, count in inventory.supply_of(node).items():
                most, name = self.most.setdefault(node, {}), inventory.table.counted[resource].key
                most[name] = max(count, most.get(name, 0))

    def added_to(self, info: NodeInfo, inventory: Inventory) -> NodeInfo:
        supply: Requests = {}
        for name, count in self.most.get(info.name, {}).items():
            if resource := inventory.resource_of(name):
                supply[resource] = max(count, supply.get(resource, 0))
        return with_supply(info, supply) if supply else info
