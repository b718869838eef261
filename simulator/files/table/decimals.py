"""Decide, from a whole file, whether `1,500` is one and a half or fifteen hundred."""

import re
from collections.abc import Sequence

_OTHER = {",": ".", ".": ","}
_NUMBER = re.compile(r"\d(?:[\d.,'\u2019\s]*\d)?|[.,]\d+")
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,'\u2019\s])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
_DECIMAL = re.compile(r"\d*([.,])\d+")
_DATE = re.compile(r"\d[-/]\d|\d\.\d\d?\.\d{4}|\d\d:\d")
_SEPARATORS = ",'\u2019 \xa0\u2009\u202f"
_POINTS_AS_SEPARATORS = re.compile(r"\.\d\d\d\.")


class DecimalMarks:
    """This rewrites numbers with a point and no grouping, and remembers what their marks proved."""

    def __init__(self, delimiter: str) -> None:
        self._delimiter = delimiter
        self._proven: set[str] = set()  # These marks were seen where they can only be decimal.
        # It has the first line and cell in which each mark could be either.
        self._doubtful: dict[str, tuple[int, str]] = {}

    def plain(self, cells: list[str], lines: Sequence[int]) -> list[str]:
        text = "|".join(cells)
        # A file that has points alone needs no rewriting, and once one is proven, no study.
        points_matter = self._delimiter != "," and "." not in self._proven and "." in text
        separated = any(mark in text for mark in _SEPARATORS) or _POINTS_AS_SEPARATORS.search(text)
        if points_matter or separated:
            return list(map(self._plain, cells, lines))
        return cells

    def fork(self) -> "DecimalMarks":
        """Return a copy that knows what has been proven here, and proves nothing here in turn."""
        fork = DecimalMarks(self._delimiter)
        fork._proven = set(self._proven)
        return fork

    def doubt(self) -> tuple[int, str] | None:
        """Return the line and cell of a number whose decimal mark may have meant thousands."""
        for mark, place in self._doubtful.items():
            usual = mark == ("," if self._delimiter == ";" else ".")
            if _OTHER[mark] in self._proven or not (usual or mark in self._proven):
                return place
        return None

    def _plain(self, cell: str, line: int) -> str:
        if _DATE.search(cell):
            return cell

        def rewrite(match: re.Match[str]) -> str:
            number = match[0]
            if _EITHER.fullmatch(number):
                self._doubtful.setdefault(number[-4], (line, cell))
            elif grouped := _GROUPED.fullmatch(number):
                if grouped[1] in _OTHER:
                    self._proven.add(_OTHER[grouped[1]])
                number = number.replace(grouped[1], "")
            elif decimal := _DECIMAL.fullmatch(number):
                self._proven.add(decimal[1])
            else:
                return number
            return number.replace(",", ".")

        return _NUMBER.sub(rewrite, cell)
