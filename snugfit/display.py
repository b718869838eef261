"""Show results in a notebook, as the tables that the terminal has."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from simulator.figures import Summary
from simulator.table import baseline_of, format_table, tables_and_notes
from snugfit_common.notebook import as_html, short
from snugfit_common.wording import counted

MOST_ROWS = 60


@dataclass(frozen=True, repr=False)
class ResultTable:
    """This sets results side by side: as HTML in a notebook, and elsewhere as text."""

    _title: str
    _summaries: Sequence[Summary]
    _autoscales: bool = False

    def __repr__(self) -> str:
        shown, remarks = self._shown()
        tables = [format_table(shown, autoscales=self._autoscales)] if shown else []
        return "\n\n".join([self._title, *tables, *remarks])

    def _repr_html_(self) -> str:
        shown, remarks = self._shown()
        tables, notes = tables_and_notes(shown, autoscales=self._autoscales) if shown else ([], [])
        return as_html(self._title, tables, [*notes, *remarks])

    def _shown(self) -> tuple[list[Summary], list[str]]:
        """Return the rows to show, and what is to be said of all that they leave out."""
        first, remarks = self._summaries[0], []
        if first.unplaceable == first.jobs:
            return [], ["No job could start on these nodes, so there are no figures."]
        if first.unplaceable:
            remarks.append(f"Left out: {counted(first.unplaceable, 'job')} that could never start.")
        shown, baseline = list(self._summaries[:MOST_ROWS]), baseline_of(self._summaries)
        if more := len(self._summaries) - len(shown):
            remarks.append(f"Not shown: {counted(more, 'more result')}.")
            if baseline is not None and baseline not in shown:
                shown[-1] = baseline
        return [replace(each, policy=short(each.policy)) for each in shown], remarks
