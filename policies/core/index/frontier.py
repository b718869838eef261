"""A frontier bounds some amounts from above, and so can show that none of them covers a need.

Of (8, 1), (5, 4), (4, 3) and (1, 8), the most of each resource is (8, 8), which covers a need of
(6, 6) though none of them does. So for the first two resources we keep the *corners*, those that no
other exceeds in both: (1, 8), (5, 4) and (8, 1). Of each further resource we keep the most.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from itertools import repeat
from math import inf
from operator import le

from policies.core.amounts import Amounts, most


class Frontier:
    __slots__ = ("_firsts", "_most", "_second", "_seconds", "is_loose")

    def __init__(self, amounts: Iterable[Amounts]) -> None:
        descending = sorted(amounts, reverse=True)
        self.is_loose = False  # It is true once some of the amounts have gone.
        self._second = second = second_resource(descending[0])
        self._most = most(*descending) if len(descending[0]) > 2 else ()
        self._firsts: list[int] = []  # The corners' first amounts ascend.
        self._seconds: list[float] = [-inf]  # Their second ones descend, and end in one more.
        for each in descending:
            if each[second] > self._seconds[0]:
                self._firsts.insert(0, each[0])
                self._seconds.insert(0, each[second])

    def may_cover(self, need: Amounts) -> bool:
        if self._seconds[bisect_left(self._firsts, need[0])] < need[self._second]:
            return False
        return not self._most or all(map(le, need, self._most))

    def widen(self, amounts: Amounts) -> None:
        firsts, seconds = self._firsts, self._seconds
        first, second = amounts[0], amounts[self._second]
        if self._most and not all(map(le, amounts, self._most)):
            self._most = tuple(map(max, self._most, amounts))
        if seconds[bisect_left(firsts, first)] < second:
            begin = end = bisect_right(firsts, first)
            while begin and seconds[begin - 1] <= second:
                begin -= 1
            firsts[begin:end], seconds[begin:end] = [first], [second]

    def corners(self) -> Iterable[Amounts]:
        """Return some amounts that have this frontier."""
        if not self._second:
            return [(self._firsts[0],)]
        return zip(self._firsts, self._seconds, *map(repeat, self._most[2:]), strict=False)


def second_resource(amounts: Amounts) -> int:
    """Return the position of the second resource. A lone resource stands in for it."""
    return 1 if len(amounts) > 1 else 0
