"""The cluster as a policy sees it: NumPy arrays, with a row for each host and for each VM."""

from typing import Any, Generic, Self, TypeVar, overload

import numpy as np
from numpy.typing import NDArray

from restow._native import View, Vm

T = TypeVar("T", bound=np.generic)


class Table:
    _is_of_vms: bool

    def __init__(self, view: View) -> None:
        self._view = view

    def resource(self, name: str) -> NDArray[np.float64]:
        """What each host has, or each VM requests, of a named resource such as "gpu"."""
        return self._view.column(self._is_of_vms, f"amount of {name}")


class Column(Generic[T]):
    """An array that is made when it is first looked at. It is a copy: changing it changes nothing in the run."""

    def __init__(self, meaning: str) -> None:
        self.__doc__ = meaning

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    @overload
    def __get__(self, table: None, owner: type) -> Self: ...
    @overload
    def __get__(self, table: Table, owner: type) -> NDArray[T]: ...
    def __get__(self, table: Table | None, owner: type) -> Any:
        return self if table is None else table._view.column(table._is_of_vms, self.name)


class Hosts(Table):
    """A host's number is its row."""

    _is_of_vms = False
    name = Column[np.str_]("As the platform has it.")
    is_on = Column[np.bool_]("Whether it runs its VMs.")
    is_awake = Column[np.bool_]("Whether it is on, or is booting.")
    is_closed = Column[np.bool_]("Whether it is to be emptied for maintenance.")
    is_overloaded = Column[np.bool_]("Whether it is on, and its load exceeds its capacity.")
    takes_vms = Column[np.bool_]("Whether VMs may be started on it or sent to it. One that is off then boots.")
    vm_count = Column[np.int64]("Its VMs, with those that are migrating away.")
    cores = Column[np.float64]("All of its cores.")
    cpu_mhz = Column[np.float64]("The CPU that it offers.")
    memory_mib = Column[np.float64]("The memory that it offers.")
    cpu_load_mhz = Column[np.float64]("The CPU that its VMs ask for.")
    memory_load_mib = Column[np.float64]("The memory that is booked for its VMs.")
    cpu_room_mhz = Column[np.float64]("The CPU that admission would still let be booked. It can be infinite.")
    memory_room_mib = Column[np.float64]("The same of memory.")
    idle_w = Column[np.float64]("What it draws when it is on and idle.")
    max_w = Column[np.float64]("What it draws at full load.")

    def resource_load(self, name: str) -> NDArray[np.float64]:
        """What is booked of a named resource."""
        return self._view.column(False, f"load of {name}")


class Vms(Table):
    """A VM's number is its row for as long as it lives. The row is then vacant, until a later VM takes it."""

    _is_of_vms = True
    exists = Column[np.bool_]("False in a vacant row, which is otherwise empty, 0 or -1.")
    name = Column[np.str_]("As the workload has it.")
    is_movable = Column[np.bool_]("Whether it is on a host, with no migration under way or planned.")
    is_waiting = Column[np.bool_]("Whether it is in the queue for a host.")
    host = Column[np.int64]("The number of its host, or -1.")
    destination = Column[np.int64]("The host that it is migrating to, or -1.")
    vcpus = Column[np.float64]("Its vCPUs.")
    memory_mib = Column[np.float64]("Its size.")
    cpu_load_mhz = Column[np.float64]("The CPU that it asks for.")
    memory_load_mib = Column[np.float64]("The memory that is booked for it.")


class Cluster:
    """What `[monitoring]` shows of a run, and what can be asked of it.

    A request takes effect when the run goes on, so the arrays do not show it yet. One that is impossible is then
    refused, and counted in `requests_refused`.
    """

    def __init__(self, view: View, seed: int) -> None:
        self._view = view
        self.hosts = Hosts(view)
        self.vms = Vms(view)
        self.seed = seed
        self.random = np.random.default_rng(seed)
        """For a policy's own random choices, which then repeat with the run's seed."""

    @property
    def now_s(self) -> float:
        """Simulated seconds since the start of the run."""
        return self._view.now_s()

    @property
    def resource_names(self) -> list[str]:
        """The named resources that hosts have."""
        return self._view.resource_names()

    def admits(self, vm: int | Vm) -> NDArray[np.bool_]:
        """For each host, whether admission and the rules would let a VM onto it."""
        return self._view.admits(vm)

    def first_fit(self, vm: int | Vm) -> int | None:
        """The first host that admits a VM. This and the next two prefer hosts that are awake."""
        return self._view.first_fit(vm)

    def best_fit(self, vm: int | Vm) -> int | None:
        """Of the hosts that admit a VM, that with the least CPU to spare."""
        return self._view.best_fit(vm)

    def worst_fit(self, vm: int | Vm) -> int | None:
        """Of the hosts that admit a VM, that with the most CPU to spare."""
        return self._view.worst_fit(vm)

    def migration_time_s(self, vm: int | Vm, host: int) -> float | None:
        """How long the migration model expects a move to take on a route of its own. None if it would not end."""
        return self._view.migration_time_s(vm, host)

    def migrate(self, vm: int | Vm, host: int) -> None:
        """Asks for a live migration."""
        self._view.migrate(vm, host)

    def power_on(self, host: int) -> None:
        """Asks for a host to boot. One that is given a VM boots by itself."""
        self._view.power_on(host)

    def power_off(self, host: int) -> None:
        """Asks for an empty host to shut down."""
        self._view.power_off(host)
