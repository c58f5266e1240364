"""A policy that runs in the same process."""

import copy
import operator
from collections.abc import Mapping
from typing import Any

from restow._native import View, Vm
from restow.cluster import Cluster


class Policy:
    """Decides where VMs run. Write the methods that you need; the others cost nothing.

    Each run has a policy of its own: a class is called with no arguments, and an instance is copied deeply.
    A length of time is a number of seconds, or text such as "5m".
    """

    name: str | None = None
    """In the results. Left out, that of the class."""
    period: float | str = "30s"
    """Between reviews."""
    power_off_after: float | str | None = None
    """A host that has been empty this long is switched off."""
    decision_time: float | str | None = None
    """The delay before a decision's requests take effect."""
    version: str | None = None
    """A folder's runs are reused while this is the same. Left out, while the policy's code and state are."""

    def start(self, cluster: Cluster) -> None:
        """Called at time 0, after the first VMs have been placed."""

    def place(self, vm: Vm, cluster: Cluster) -> int | None:
        """Returns the number of a host for a VM that has none. With None it waits, and is offered again later."""
        return cluster.first_fit(vm)

    def review(self, cluster: Cluster) -> None:
        """Called at each multiple of the period."""


PolicyLike = Policy | type[Policy] | str | Mapping[str, Any]


class Factory:
    """Makes the policy of one run, as the calls that the engine makes."""

    def __init__(self, model: Policy | type[Policy]) -> None:
        self.model = model

    def __call__(self, view: View, seed: int) -> object:
        policy = self.model() if isinstance(self.model, type) else copy.deepcopy(self.model)
        return Hooks(policy, Cluster(view, seed))


class Hooks:
    def __init__(self, policy: Policy, cluster: Cluster) -> None:
        def has(method: str) -> bool:
            return getattr(getattr(policy, method), "__func__", None) is not getattr(Policy, method)

        def place(vm: Vm) -> int | None:
            host = policy.place(vm, cluster)
            return None if host is None else operator.index(host)

        self.start = (lambda: policy.start(cluster)) if has("start") else None
        self.place = place if has("place") else None
        self.review = (lambda: policy.review(cluster)) if has("review") else None
        self.period = policy.period if has("review") else None
