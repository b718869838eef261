"""A pod's labels are kept in little memory, since any pod may be the one that a selector names."""

from collections.abc import Iterator, Mapping
from functools import lru_cache

from extender.kube.plain import shared


class Labels(Mapping[str, str]):
    """Pods with equal labels share one of these. Others still share the keys, and most values."""

    __slots__ = ("_keys", "texts")

    def __init__(self, keys: tuple[str, ...], texts: tuple[str, ...]) -> None:
        self._keys, self.texts = keys, texts

    def __getitem__(self, key: str) -> str:
        if key not in self._keys:
            raise KeyError(key)
        return self.texts[self._keys.index(key)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Labels) and self._keys == other._keys:
            return self.texts == other.texts
        return super().__eq__(other)

    def __repr__(self) -> str:
        return repr(dict(self))


def labels_of(labels: Mapping[str, str]) -> Labels:
    return _shared_labels(_shared_keys(tuple(labels)), tuple(labels.values()))


@lru_cache(maxsize=4096)
def _shared_labels(keys: tuple[str, ...], texts: tuple[str, ...]) -> Labels:
    return Labels(keys, tuple(map(shared, texts)))


@lru_cache(maxsize=4096)
def _shared_keys(keys: tuple[str, ...]) -> tuple[str, ...]:
    return keys
