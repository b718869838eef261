"""A mark or a reference may hold any text, of any length. This makes it fit to show and save."""

from functools import lru_cache
from hashlib import sha256

LONGEST_NAME = 120
LONGEST_OBJECT_NAME = 253
_DIGEST_LENGTH = 16


def plain(name: str, longest: int = LONGEST_NAME) -> str:
    """Cut and clean a name, and keep it unlike others. Some spreadsheets split at a semicolon."""
    if len(name) <= longest and name.isprintable() and ";" not in name:
        return name
    start = name[: longest - _DIGEST_LENGTH - 1]
    shown = "".join(c if c.isprintable() and c != ";" else "_" for c in start)
    return f"{shown}~{sha256(name.encode()).hexdigest()[:_DIGEST_LENGTH]}"


def object_name(name: str) -> str:
    """Cut and clean a reference to an object. The API checks few, and no true name is changed."""
    return plain(name, LONGEST_OBJECT_NAME)


@lru_cache(maxsize=4096)
def shared(name: str) -> str:
    """Return one string for all the pods that have it. Python 3.12 never frees an interned one."""
    return name
