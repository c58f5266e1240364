"""A trace as polars frames."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from restow import _native
from restow._waiting import interruptibly
from restow.errors import InputError

if TYPE_CHECKING:
    import polars as pl

TABLES = ("vms", "usage", "hosts", "vm_events", "host_events")


@dataclass(frozen=True, eq=False)
class Trace:
    """The tables of the plain format, as a workload. Each is a polars or pandas frame, or None if there is none.

    `dataclasses.replace` makes one with another table.
    """

    vms: Any
    usage: Any = None
    hosts: Any = None
    vm_events: Any = None
    host_events: Any = None
    format: str | None = None
    """The format that it was read from, which sets the defaults of `[monitoring]`."""
    notes: str = ""
    """What was repaired or assumed in reading it."""

    def keep_vms(self, condition: pl.Expr) -> Trace:
        """The same trace with only the VMs for which a condition on `vms` holds."""
        import polars as pl

        tables = polars_tables(self)
        kept = tables["vms"].filter(condition)
        names = kept.select(pl.col("vm").cast(pl.String))
        for name in {"usage", "vm_events"} & tables.keys():
            rows = tables[name].with_columns(pl.col("vm").cast(pl.String))
            tables[name] = rows.join(names, on="vm", how="semi")
        return Trace(**{**tables, "vms": kept}, format=self.format, notes=self.notes)


def read_trace(path: str | os.PathLike[str], *, format: str | None = None, strict: bool = False) -> Trace:
    """Reads a folder, an archive or a file of any format into memory, as polars frames.

    Left out, the format is found from the content. `strict` refuses a trace that needs repairs.
    """
    tables, found, notes = interruptibly(lambda: _native.read_trace(path, format, strict))
    return Trace(**{name: data_frame(frame) for name, frame in tables.items()}, format=found, notes=notes or "")


def data_frame(frame: _native.Frame | None) -> pl.DataFrame:
    # Importing polars takes longer than most commands do.
    import polars as pl

    return pl.DataFrame(frame)


def polars_tables(trace: Trace) -> dict[str, pl.DataFrame]:
    """Those that it has, with times and durations in seconds."""
    import polars as pl

    tables = {}
    for name in TABLES:
        frame = _as_polars(name, getattr(trace, name))
        if frame.width:
            if unusable := frame.select(pl.selectors.by_dtype(pl.Object)).columns:
                raise InputError(f"`{name}`: `{unusable[0]}` holds Python objects; make it numbers or text")
            # Arrow's reader refuses the way that polars hands over a column of nothing.
            frame = frame.with_columns(pl.selectors.by_dtype(pl.Null).cast(pl.String))
            times = pl.selectors.datetime() | pl.selectors.date()
            tables[name] = frame.with_columns(
                times.dt.epoch("us") / 1e6, pl.selectors.duration().dt.total_microseconds() / 1e6
            )
    if "vms" not in tables:
        raise InputError("a trace needs a frame of `vms`")
    tables.setdefault("usage", pl.DataFrame(schema={"time_s": pl.Float64, "vm": pl.String, "cpu_cores": pl.Float64}))
    return tables


def _as_polars(name: str, frame: Any) -> pl.DataFrame:
    import polars as pl

    try:
        if isinstance(frame, pl.LazyFrame):
            return frame.collect()
        if type(frame).__module__.partition(".")[0] == "pandas":
            return _from_pandas(frame)
        return pl.DataFrame(frame)
    except (TypeError, ValueError, AttributeError, pl.exceptions.PolarsError) as cause:
        raise InputError(f"`{name}` cannot be used as a frame: {cause}") from cause


def _from_pandas(frame: Any) -> pl.DataFrame:
    """polars' own conversion would need pyarrow."""
    import numpy as np
    import polars as pl

    if any(frame.index.names):
        frame = frame.reset_index()
    columns = []
    for name, column in frame.items():
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "mM":
            values = column.to_numpy().astype(f"{column.dtype.kind}8[us]")
        elif isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
            values = column.to_numpy()
        else:
            values = column.astype(object).where(column.notna(), None).tolist()
        columns.append(pl.Series(str(name), values, nan_to_null=True))
    return pl.DataFrame(columns)
