"""A dump's bytes as UTF-8, within fixed limits."""

import codecs

import click

from policies.core.errors import InputError
from snugfit_common.reading import SizeLimit, content_of

MAX_BYTES = 4 << 30
MAX_RATIO = 400


def read_text(path: str) -> bytearray:
    """Every name in Kubernetes is ASCII, so a stray byte elsewhere is replaced and does no harm."""
    limit, text = SizeLimit(MAX_BYTES, "dump one namespace to a file", MAX_RATIO), bytearray()
    try:
        with click.open_file(path, "rb") as file, content_of(file, limit) as content:
            for part in codecs.iterdecode(content.blocks(), content.encoding or "utf-8", "replace"):
                if "\0" in part:
                    raise InputError("it is not text; unpack it, or compress it with gzip alone")
                text += part.encode()
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}; name a file of kubectl's") from None
    return text
