"""How each kind of object is decoded. One that cannot be read is skipped, and stops nothing."""

from collections.abc import Callable
from contextlib import suppress
from typing import Generic, TypeVar

import msgspec

from extender.facts import read_machine, read_pod
from extender.journal import log
from extender.schema import LeaseObject, Named, NodeObject, PodObject
from policies.core.errors import InputError

Obj = TypeVar("Obj", bound=Named)
Fact = TypeVar("Fact")

UNREADABLE = (msgspec.DecodeError, InputError, UnicodeDecodeError, RecursionError)


class _Identity(msgspec.Struct, rename="camel"):
    name: str = ""
    namespace: str = "default"
    uid: str = ""
    resource_version: str = ""


class _Identified(msgspec.Struct):
    metadata: _Identity


class Kind(Generic[Obj, Fact]):
    def __init__(self, name: str, schema: type[Obj], read: Callable[[Obj], Fact]) -> None:
        self.name = name
        self._decoder = msgspec.json.Decoder(schema)
        self._read = read

    def decode(self, raw: bytes | msgspec.Raw) -> tuple[Fact | None, str]:
        """The object, or None if it is odd, and its resource version."""
        try:
            decoded = self._decoder.decode(raw)
            return self._read(decoded), decoded.metadata.resource_version
        except UNREADABLE as error:
            identity = identify(raw)
            fields = {"kind": self.name, "name": identity.name, "reason": str(error)}
            log.warning("skipped an object", extra={"fields": fields})
            return None, identity.resource_version

    def bare(self, raw: bytes | msgspec.Raw) -> Fact | None:
        """An odd object with nothing but its name, which is enough to forget it by."""
        return self.decode(msgspec.json.encode(_Identified(identify(raw))))[0]


def identify(raw: bytes | msgspec.Raw) -> _Identity:
    with suppress(*UNREADABLE):
        return msgspec.json.decode(raw, type=_Identified).metadata
    return _Identity()


POD = Kind("pods", PodObject, read_pod)
NODE = Kind("nodes", NodeObject, read_machine)
LEASE = Kind("leases", LeaseObject, lambda lease: lease.spec.holder_identity or "")
