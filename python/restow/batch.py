"""Runs an experiment."""

import os
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from restow import _native
from restow._experiment import Draft, ExperimentLike
from restow._waiting import Display, interruptibly, is_watched
from restow.errors import FailedRunWarning, InputError, RunError
from restow.policy import PolicyLike
from restow.results import Results
from restow.trace import Trace


def run(
    experiment: ExperimentLike,
    out: str | os.PathLike[str] | None = None,
    set: Mapping[str, Any] | None = None,
    *,
    policies: Iterable[PolicyLike] | Mapping[str, PolicyLike] = (),
    workload: Trace | None = None,
    jobs: int | None = None,
    memory_mib: int | None = None,
    audit: bool = False,
    progress: bool | None = None,
) -> Results:
    """Does the runs of an experiment that its results folder lacks, and returns the results.

    Ctrl-C keeps the finished runs, and the same call then does the rest. A run that fails stops no other, and gives a
    `FailedRunWarning` with its cause. If all fail, that is a `RunError`.

    Args:
        experiment: A file, the name of a built-in experiment, or a dict with the keys of a file.
        out: The results folder. Left out, one under `results/`.
        set: Changes by dotted key, as `--set` makes them. None removes a key.
        policies: More policies, in a list or by name: each a `Policy`, a built-in kind, or a dict of keys.
        workload: Frames to replay in place of the experiment's workload.
        jobs: The most runs to do at once. Left out, one for each core.
        memory_mib: The memory that those may take together. Left out, what is available.
        audit: Re-derive the simulator's invariants throughout each run.
        progress: Whether to show a bar. Left out, in a terminal and in a notebook.
    """
    for name, value in {"jobs": jobs, "memory_mib": memory_mib}.items():
        if value is not None and value < 1:
            raise InputError(f"`{name}` must be 1 or more, not {value}")
    draft = Draft(experiment)
    draft.add_policies(policies)
    draft.change(set, workload)
    options = {"out": out, "jobs": jobs, "memory_mib": memory_mib, "audit": audit}
    control = _native.Control()
    display = Display(control, has_bar=is_watched() if progress is None else progress)
    try:
        folder, has_any_result, failures = interruptibly(
            lambda: _native.run_batch(draft.native, options, draft.factories, control), display.tick, control.cancel
        )
    except KeyboardInterrupt as interruption:
        interruption.add_note("Finished runs are kept; the same call does the rest.")
        raise
    finally:
        display.close()
    if not has_any_result:
        raise RunError(failures)
    if failures:
        warnings.warn(failures, FailedRunWarning, stacklevel=2)
    return Results(folder)
