"""A policy in Python: overloaded hosts shed their smallest VMs to the host with the most room."""

from restow_policy import Cluster, run


def review(cluster: Cluster) -> None:
    hosts = list(cluster.hosts.values())
    for host in hosts:
        for vm in sorted(host.vms, key=lambda vm: vm.memory_mib):
            if not host.overloaded:
                break
            targets = [other for other in hosts if other.fits(vm)]
            if vm.movable and vm.cpu_mhz > 0 and targets:
                cluster.migrate(vm, max(targets, key=lambda other: other.free_mhz))


if __name__ == "__main__":
    run(review)
