"""Keep what each pod's ResourceClaims asked for, since a claim often goes as its pod ends.

We count what was asked for, and not what was allocated. A claim's spec never changes, so the count
is the same however late a watch brings it, and a pod that never ran has one too.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from extender.kube.objects.dra.claims import DeviceClaim
from extender.kube.objects.kinds import CLAIM_TEMPLATE, DEVICE_CLAIM, Kind
from extender.kube.objects.pods import named_claims
from extender.kube.schema import PodObject
from snugfit_common.recording import nanos_of
from snugfit_common.units import MINUTE

KEPT_FOR = MINUTE  # The watch of pods may be so far behind that of claims, and still seem to be up.


class Wish(Struct, frozen=True, gc=False):
    """This is what a claim or a template asks for, in the terms of `DeviceClaim`."""

    counts: tuple[tuple[str, int], ...]
    uncountable: str


_shared_wish = lru_cache(maxsize=4096)(Wish)


class PodsClaim(Struct, frozen=True, omit_defaults=True, gc=False):
    """This is one entry of a pod's `resourceClaims`."""

    place: int
    key: str = ""  # This is empty until the claim has been made from its template.
    template: str = ""
    wish: Wish | None = None  # This is None until the claim or its template has been seen.


def claims_of(pod: PodObject) -> tuple[PodsClaim, ...]:
    def key(name: str | None) -> str:
        return f"{pod.metadata.namespace}/{name}" if name else ""

    return tuple(
        PodsClaim(place, key(name), key(entry.resource_claim_template_name))
        for place, (entry, name) in enumerate(named_claims(pod))
        if name is not None
    )


def updated(known: Sequence[PodsClaim], seen: Sequence[PodsClaim]) -> tuple[PodsClaim, ...]:
    """Return a pod's claims as they were just seen, with the wishes that are known already."""
    wishes = {each.place: each.wish for each in known}
    return tuple(replace(each, wish=wishes.get(each.place)) for each in seen)


class Wishes:
    """This keeps the wishes of the objects of one kind that exist, or did until lately.

    A name may be used again for another wish, so each is filed under its creation time too.
    """

    def __init__(self) -> None:
        self._by_key: dict[str, dict[int, Wish]] = {}
        self._gone_at: dict[tuple[str, int], int] = {}

    def see(self, events: Iterable[tuple[bool, DeviceClaim]], now: int) -> None:
        for deleted, claim in events:
            created = nanos_of(claim.created) if claim.created and claim.created.tzinfo else 0
            versions = self._by_key.setdefault(claim.key, {})
            versions.setdefault(created, _shared_wish(claim.counts, claim.uncountable))
            if deleted:
                self._gone_at[claim.key, created] = now
            else:
                self._gone_at.pop((claim.key, created), None)

    def see_all(self, claims: Iterable[DeviceClaim], now: int) -> None:
        """Take a list. Whatever it lacks has gone."""
        for key, versions in self._by_key.items():
            for created in versions:
                self._gone_at.setdefault((key, created), now)
        self.see([(False, claim) for claim in claims], now)

    def at(self, key: str, time: int) -> Wish | None:
        """Return the wish of the last object that had been made under this key by then."""
        versions = self._by_key.get(key, {})
        earlier = [created for created in versions if created <= time]
        return versions[max(earlier)] if earlier else None

    def forget_the_gone(self, pods_heard_until: int) -> None:
        for (key, created), gone_at in list(self._gone_at.items()):
            if gone_at + KEPT_FOR < pods_heard_until:
                del self._gone_at[key, created], self._by_key[key][created]
                if not self._by_key[key]:
                    del self._by_key[key]


class SeenClaims:
    """This finds what a pod's claims ask for, from the claims or else from their templates."""

    def __init__(self) -> None:
        self.of_kind: dict[Kind[Any, Any], Wishes] = {
            DEVICE_CLAIM: Wishes(),
            CLAIM_TEMPLATE: Wishes(),
        }

    def filled_in(self, claim: PodsClaim, time: int) -> PodsClaim:
        """Return the claim with the wish that it had at that time, if that is known."""
        wish = (
            self.of_kind[DEVICE_CLAIM].at(claim.key, time)
            or claim.wish
            or self.of_kind[CLAIM_TEMPLATE].at(claim.template, time)
        )
        return claim if wish == claim.wish else replace(claim, wish=wish)
