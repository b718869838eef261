"""Keeps a name from being run as a formula when its CSV file is opened in a spreadsheet."""

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def escape_cell(text: str) -> str:
    """Put an apostrophe before a formula, and before text that `unescape_cell` would change."""
    return f"'{text}" if _is_formula(text) else text


def unescape_cell(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _is_formula(cell) else cell


def _is_formula(text: str) -> bool:
    return text.lstrip("' ").startswith(_FORMULA_STARTS)
