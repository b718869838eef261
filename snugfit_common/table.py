"""Tables for the terminal."""

from collections.abc import Sequence


def aligned(rows: Sequence[Sequence[str]], figures_right: bool = False) -> str:
    """With `figures_right`, every column but the first is set against its right edge."""
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    pad = str.rjust if figures_right else str.ljust
    lines = ("  ".join([name.ljust(first), *map(pad, cells, widths)]) for name, *cells in rows)
    return "\n".join(line.rstrip() for line in lines)
