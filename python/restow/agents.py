"""An agent that was trained in an environment, as a policy of a batch."""

import threading
from collections.abc import Callable
from typing import SupportsIndex

import numpy as np
from numpy.typing import NDArray

from restow._experiment import Length
from restow._native import View, Vm
from restow.cluster import Cluster
from restow.errors import InputError
from restow.policy import Policy

Observation = dict[str, NDArray[np.float32]]
Mask = NDArray[np.bool_]
Act = Callable[[Observation, Mask], SupportsIndex]

CANDIDATES = 16

# Runs go on side by side and share a model, which may keep its mask between calls, as sb3-contrib's does.
ONE_AT_A_TIME = threading.RLock()


def check_action(action: SupportsIndex, mask: Mask) -> int:
    number = action.__index__()
    if not 0 <= number < len(mask):
        raise InputError(f"there is no action {number}; they are 0 to {len(mask) - 1}")
    return number


def ask(act: Act, observation: Observation, mask: Mask) -> int:
    with ONE_AT_A_TIME:
        return check_action(act(observation, mask), mask)


def consolidate(view: View, action: int, mask: Mask, vms: list[int], hosts: int) -> None:
    """An action that is masked does nothing, like the first."""
    if action > 0 and mask[action]:
        row, host = divmod(action - 1, hosts)
        view.migrate(vms[row], host)


class PlacementAgent(Policy):
    """Places each VM where `act(observation, mask)` says, as in `restow/Placement-v0`."""

    def __init__(
        self,
        act: Act,
        *,
        name: str = "agent",
        power_off_after: Length | None = None,
        version: str | None = None,
    ) -> None:
        self.act = act
        self.name = name
        self.power_off_after = power_off_after
        self.version = version

    def place(self, vm: Vm, cluster: Cluster) -> int | None:
        hosts, new, mask = cluster._view.placement(vm)
        return ask(self.act, {"hosts": hosts, "vm": new}, mask) if mask.any() else None


class ConsolidationAgent(Policy):
    """Makes the move that `act(observation, mask)` says at each review, as in `restow/Consolidation-v0`."""

    def __init__(
        self,
        act: Act,
        *,
        name: str = "agent",
        period: Length = "30s",
        candidates: int = CANDIDATES,
        power_off_after: Length | None = 0,
        version: str | None = None,
    ) -> None:
        self.act = act
        self.name = name
        self.period = period
        self.candidates = candidates
        self.power_off_after = power_off_after
        self.version = version

    def review(self, cluster: Cluster) -> None:
        (hosts, rows, mask), vms = cluster._view.consolidation(self.candidates)
        action = ask(self.act, {"hosts": hosts, "vms": rows}, mask)
        consolidate(cluster._view, action, mask, vms, len(hosts))
