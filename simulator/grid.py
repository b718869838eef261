"""Plain tables, for the commands that print results over several seeds."""

from collections.abc import Sequence


def aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def with_margin(mean: float, margin: float | None) -> str:
    digits = 1 if mean < 100 else 0
    return f"{mean:,.{digits}f}" + ("" if margin is None else f" +/- {margin:,.{digits}f}")
