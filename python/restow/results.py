"""A results folder, and the answer that is drawn from it."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from restow import _native
from restow._waiting import interruptibly
from restow.errors import InputError
from restow.trace import data_frame

if TYPE_CHECKING:
    import polars as pl


@dataclass(frozen=True)
class Chart:
    """A chart of the report. A notebook shows it."""

    name: str
    svg: str = field(repr=False)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes it as SVG."""
        Path(path).write_text(self.svg, encoding="utf-8")

    def _repr_svg_(self) -> str:
        return self.svg


class Comparison(dict[str, Any]):
    """The dict of `restow compare --json`. Printed or in a notebook, it is the recommendation and the means."""

    def __init__(self, results: Results, question: Mapping[str, object]) -> None:
        answer, self._text, self._html = interruptibly(lambda: results._native.compare(question))
        super().__init__(json.loads(answer))
        self._results = results
        self._question = question

    def chart(self, name: str = "service", setting: int = 0) -> Chart:
        """A chart of the report; the default is energy against unserved CPU. `setting` counts those of a sweep."""
        charts = dict(interruptibly(lambda: self._results._native.charts(self._question, setting)))
        if name not in charts:
            raise InputError(f"these results have no chart `{name}` (there are: {', '.join(charts)})")
        return Chart(name, charts[name])

    def report(self, setting: int = 0) -> Path:
        """Writes `report.html` and its charts into the results folder, and returns its path."""
        return interruptibly(lambda: self._results._native.write_report(self._question, setting))

    def __str__(self) -> str:
        return self._text

    def __reduce__(self) -> tuple[type[Comparison], tuple[Results, Mapping[str, object]]]:
        return Comparison, (self._results, self._question)

    def _repr_html_(self) -> str:
        return self._html

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(self._text)


class Results:
    """The runs of a results folder, even if its batch was killed or is still going."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder).absolute()
        self._native = _native.Results(self.folder)

    @property
    def runs(self) -> pl.DataFrame:
        """A row for each run."""
        return self.table("runs")

    def table(self, name: str) -> pl.DataFrame:
        """The rows of all runs in a table, such as `migrations`. Its column `run` joins it to `runs`."""
        return data_frame(interruptibly(lambda: self._native.table(name)))

    def compare(
        self,
        baseline: str | None = None,
        *,
        metrics: Sequence[str] = (),
        minimize: str | None = None,
        limits: Mapping[str, float] | None = None,
        margin: float | None = None,
    ) -> Comparison:
        """Says which policy to take, and how sure that is.

        Args:
            baseline: The policy that the others are compared with. Left out, the experiment's first.
            metrics: Only these columns of `runs`.
            minimize: Recommend the policy with the least of this column. Left out, the experiment's goal.
            limits: Upper limits on the means of columns, beside those of that goal.
            margin: A difference under this share of a figure is negligible.
        """
        goal = {"minimize": minimize, "limits": dict(limits or {}), "margin": margin}
        return Comparison(self, {"baseline": baseline, "metrics": metrics, **goal})

    def __repr__(self) -> str:
        return f"Results({str(self.folder)!r})"

    def __reduce__(self) -> tuple[type[Results], tuple[Path]]:
        return Results, (self.folder,)


def open_results(folder: str | os.PathLike[str]) -> Results:
    """Opens a folder that `run` or the command line wrote, in this or any earlier release."""
    return Results(folder)
