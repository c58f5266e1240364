"""What a step of an environment cost, and the default reward for it."""

from typing import NamedTuple

from restow.cluster import Hosts

JOULES_PER_KWH = 3.6e6

# Withheld service is charged at this many times the most that giving it could have taken.
SURCHARGE = 2.0


class Spent(NamedTuple):
    """What happened between one step and the next, whatever monitoring has shown of it."""

    duration_s: float
    energy_kwh: float
    unserved_mhz_s: float
    violation_host_s: float
    """Time in which a host's VMs demanded more CPU than it offers, summed over hosts."""
    memory_overload_host_s: float
    waited_vm_s: float


class EnergyAndService:
    """Minus the energy in kWh, and minus a charge for service withheld that is more than withholding it can save.

    A waiting VM, or an overloaded host, could have been served by one more host. So each is charged the full power of
    the hungriest host for as long as it lasts, and unserved CPU is charged that of the least efficient one as well.
    """

    def __init__(self, hosts: Hosts) -> None:
        self.host_kwh_s = SURCHARGE * float(hosts.max_w.max()) / JOULES_PER_KWH
        has_cpu = hosts.cpu_mhz > 0
        watts_per_mhz = float((hosts.max_w[has_cpu] / hosts.cpu_mhz[has_cpu]).max(initial=0))
        self.mhz_kwh_s = SURCHARGE * watts_per_mhz / JOULES_PER_KWH

    def __call__(self, spent: Spent) -> float:
        host_s = spent.violation_host_s + spent.memory_overload_host_s + spent.waited_vm_s
        return -(spent.energy_kwh + self.host_kwh_s * host_s + self.mhz_kwh_s * spent.unserved_mhz_s)
