"""Write a restow policy in Python. restow puts this module on the path of the programs that it starts."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable, Iterable
from typing import Any

PROTOCOL = 1


class Vm:
    """A VM as it is now. `cpu_mhz` is its demand."""

    name: str
    state: str
    host: str | None
    destination: str | None
    movable: bool
    job: str | None
    vcpus: float
    cpu_mhz: float
    memory_mib: float

    def __init__(self) -> None:
        self.resources: dict[str, float] = {}


class Host:
    """A host as it is now. `cpu_mhz` and `memory_mib` are its capacity."""

    name: str
    state: str
    takes_vms: bool
    core_mhz: float
    cpu_mhz: float
    memory_mib: float
    nic_mbit_s: float
    idle_w: float
    max_w: float
    cpu_load_mhz: float
    memory_load_mib: float

    def __init__(self) -> None:
        self.vms: list[Vm] = []
        self.drafted_mhz = 0.0
        self.drafted_mib = 0.0
        self.drafted_vms: list[Vm] = []
        self.resources: dict[str, float] = {}
        self.resource_loads: dict[str, float] = {}

    @property
    def free_mhz(self) -> float:
        """Counts the moves requested in this review as done."""
        return self.cpu_mhz - self.cpu_load_mhz - self.drafted_mhz

    @property
    def overloaded(self) -> bool:
        return self.state == "on" and self.free_mhz < -1e-9 * self.cpu_mhz

    def free(self, resource: str) -> float:
        """Of a named resource, such as "gpu". Counts the moves to it that were requested in this review."""
        drafted = sum(vm.resources[resource] for vm in self.drafted_vms)
        return self.resources[resource] * (1 + 1e-9) - self.resource_loads[resource] - drafted

    def fits(self, vm: Vm) -> bool:
        if any(amount > self.free(resource) for resource, amount in vm.resources.items()):
            return False
        free_mib = self.memory_mib - self.memory_load_mib - self.drafted_mib
        return self.takes_vms and vm.host != self.name and vm.cpu_mhz <= self.free_mhz and vm.memory_mib <= free_mib


class Cluster:
    """The cluster as it is now, and the means to act on it during a review."""

    def __init__(self, hello: dict[str, Any]) -> None:
        self.seed: int = hello["seed"]
        self.params: dict[str, Any] = hello["params"]
        self.time_s = 0.0
        self.hosts: dict[str, Host] = {}
        self.vms: dict[str, Vm] = {}
        self.finished: list[dict[str, Any]] = []
        self._actions: list[dict[str, Any]] = []
        self._drafted: list[Host] = []
        self._requests = 0

    def request(self, action: str, vm: Vm | None = None, host: Host | None = None, after: Iterable[int] = ()) -> int:
        """Asks for an action once earlier ones have ended. Returns its id, which `finished` reports."""
        self._requests += 1
        names = {"vm": vm and vm.name, "host": host and host.name}
        self._actions.append({"action": action, "id": self._requests, "after": list(after), **names})
        return self._requests

    def migrate(self, vm: Vm, to: Host, after: Iterable[int] = ()) -> int:
        if vm.host is not None:
            self.hosts[vm.host].drafted_mhz -= vm.cpu_mhz
            self._drafted.append(self.hosts[vm.host])
        to.drafted_mhz += vm.cpu_mhz
        to.drafted_mib += vm.memory_mib
        to.drafted_vms.append(vm)
        self._drafted.append(to)
        return self.request("migrate", vm, to, after)

    def _update(self, message: dict[str, Any]) -> None:
        self.time_s = message["time_s"]
        self.finished += message["finished"]
        for fields in message["hosts"]:
            vars(self.hosts.setdefault(fields["name"], Host())).update(fields)
        for name in message["ended"]:
            self._rehome(self.vms.pop(name), None)
        for fields in message["vms"]:
            vm = self.vms.setdefault(fields["name"], Vm())
            self._rehome(vm, fields["host"])
            vars(vm).update(fields)

    def _rehome(self, vm: Vm, host: str | None) -> None:
        old = getattr(vm, "host", None)
        if old != host and old is not None:
            self.hosts[old].vms.remove(vm)
        if old != host and host is not None:
            self.hosts[host].vms.append(vm)

    def _end_review(self) -> list[dict[str, Any]]:
        for host in self._drafted:
            host.drafted_mhz = host.drafted_mib = 0.0
            host.drafted_vms.clear()
        actions, self._actions, self._drafted, self.finished = self._actions, [], [], []
        return actions


def run(review: Callable[[Cluster], str | None], place: Callable[[Cluster, Vm], Host | None] | None = None) -> None:
    """Serves one run. `review` may return a status. Without `place`, restow places new VMs."""
    # From here on, `print` goes to standard error and cannot be taken for an answer.
    answers, sys.stdout = sys.stdout, sys.stderr
    questions = map(json.loads, sys.stdin.buffer)

    def answer(**fields: object) -> None:
        print(json.dumps(fields), file=answers, flush=True)

    cluster = Cluster(next(questions))
    answer(protocol=PROTOCOL, places=place is not None)
    for question in questions:
        cluster._update(question)
        if question["type"] == "place" and place is not None:
            host = place(cluster, cluster.vms[question["vm"]])
            answer(host=host and host.name)
        else:
            status = review(cluster)
            answer(actions=cluster._end_review(), status=status)
