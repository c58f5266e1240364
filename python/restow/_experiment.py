"""Turns what a user gives for an experiment into one."""

import datetime
import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from restow import _native
from restow._fingerprint import fingerprint
from restow._waiting import interruptibly
from restow.errors import InputError
from restow.policy import Factory, Policy, PolicyLike
from restow.trace import Trace, polars_tables

ExperimentLike = str | os.PathLike[str] | Mapping[str, Any]
Length = float | str

# The limit of an experiment file's own keys is lower.
DEEPEST = 64


class Draft:
    """An experiment, and the factory of each of its Python policies by fingerprint."""

    def __init__(self, experiment: ExperimentLike) -> None:
        self.factories: dict[str, Factory] = {}
        if isinstance(experiment, Mapping):
            self.native = _native.Experiment.from_dict(self.plain(experiment))
        elif isinstance(experiment, str | os.PathLike):
            self.native = _native.Experiment.from_file(experiment)
        else:
            raise InputError(f"an experiment is a path, a built-in name or a dict, not a {type(experiment).__name__}")

    def add_policies(self, policies: Iterable[PolicyLike] | Mapping[str, PolicyLike]) -> None:
        named = policies.items() if isinstance(policies, Mapping) else ((None, policy) for policy in policies)
        for name, policy in named:
            table = {"kind": policy} if isinstance(policy, str) else self.plain(policy)
            if not isinstance(table, dict):
                raise InputError(f"{policy!r} is no policy: give a kind, a dict of keys, or a restow.Policy")
            self.native = self.native.add_policy({**table, "name": name or table.get("name")})

    def change(self, changes: Mapping[str, Any] | None, workload: Trace | None) -> None:
        if workload is not None:
            if not isinstance(workload, Trace):
                raise InputError("`workload` takes a restow.Trace(vms, usage); for a path, set `workload.trace`")
            self.native = self.native.with_workload(polars_tables(workload), workload.format)
        for key, value in (changes or {}).items():
            self.native = self.native.set(key, self.plain(value))

    def plain(self, value: object, depth: int = 0) -> Any:
        """The same in the types that TOML has."""
        if depth > DEEPEST:
            raise InputError(f"the experiment is nested more than {DEEPEST} deep")
        if isinstance(value, Policy) or isinstance(value, type) and issubclass(value, Policy):
            return self.table_of(value)
        if isinstance(value, Mapping):
            return {str(key): self.plain(inner, depth + 1) for key, inner in value.items()}
        if isinstance(value, np.ndarray | np.generic):
            return self.plain(value.tolist(), depth + 1)
        if isinstance(value, list | tuple | range):
            return [self.plain(item, depth + 1) for item in value]
        if isinstance(value, datetime.timedelta):
            return value.total_seconds()
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    def table_of(self, policy: Policy | type[Policy]) -> dict[str, Any]:
        kind = policy if isinstance(policy, type) else type(policy)
        identity = fingerprint(policy if policy.version is None else (kind.__qualname__, policy.version))
        self.factories[identity] = Factory(policy)
        return {
            "kind": "python",
            "name": policy.name or kind.__name__,
            "class": kind.__qualname__,
            "fingerprint": identity,
            "decision_time": self.plain(policy.decision_time),
            "power_off_after": self.plain(policy.power_off_after),
        }


def testbed_of(
    experiment: ExperimentLike,
    changes: Mapping[str, Any] | None,
    workload: Trace | None,
    setting: int,
    **policy_keys: Length | None,
) -> _native.Testbed:
    """An experiment with its inputs read, for a caller that takes the place of its policies."""
    if setting < 0:
        raise InputError(f"there is no setting {setting}; they are counted from 0")
    draft = Draft(experiment)
    draft.native = draft.native.without_policies()
    draft.add_policies([{"kind": "first-fit", **policy_keys}])
    draft.change(changes, workload)
    return interruptibly(lambda: _native.Testbed(draft.native, setting))
