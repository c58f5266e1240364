import subprocess
import sys

import numpy as np
import polars as pl
import pytest
import restow


class FirstFit(restow.Policy):
    def place(self, vm, cluster):
        hosts = cluster.hosts
        has_room = (hosts.memory_room_mib >= vm.memory_mib) & (hosts.cpu_room_mhz >= vm.cpu_load_mhz)
        assert (has_room == cluster.admits(vm)).all()
        return has_room.argmax() if has_room.any() else None


class Drain(restow.Policy):
    period = "10m"
    power_off_after = 0

    def __init__(self, host=0):
        self.host = host

    def review(self, cluster):
        for vm in np.flatnonzero(cluster.vms.host == self.host):
            cluster.migrate(vm, 1 - self.host)


PAIR = {
    "duration": "1h",
    "platform": {"hosts": {"count": 2, "cores": 4, "memory_mib": 4096, "power": [100, 200]}},
    "migration": {"dirty_mib_s": 0},
    "network": {"latency": 0},
    "power": {"boot_time": 0, "shutdown_time": 0, "off_w": 0},
}
TWO_VMS = restow.Trace(
    pl.DataFrame({"vm": ["a", "b"], "vcpus": [1, 1], "memory_mib": [1e9 / 2**20] * 2, "host": ["h0", "h1"]}),
    pl.DataFrame({"vm": ["a", "a"], "time_s": [0, 600], "cpu_cores": [0.25, 1.0]}),
)


def test_a_class_places_as_the_built_in_policy_does(study):
    runs = restow.run(study, policies=[FirstFit], audit=True).runs
    assert runs["policy"].to_list() == ["first-fit", "FirstFit"]
    assert runs["digest"].n_unique() == 1
    assert runs["waited_vm_s"][0] > 0


def test_a_review_moves_a_vm_and_the_empty_host_goes_off():
    results = restow.run(PAIR, policies=[Drain()], workload=TWO_VMS)
    assert results.table("migrations").select("vm", "start_s", "end_s").row(0) == ("a", 600, pytest.approx(608))
    assert results.table("hosts")["powered_s"].to_list() == pytest.approx([608, 3600])


def test_an_exception_fails_its_run_with_its_traceback_and_no_other(study):
    class Fragile(restow.Policy):
        def review(self, cluster):
            return 1 / (cluster.seed - 2)

    with pytest.warns(restow.FailedRunWarning, match="ZeroDivisionError"):
        runs = restow.run({**study, "seeds": 3}, policies=[Fragile]).runs
    failed = runs.filter(pl.col("status") == "failed")
    assert failed.select("policy", "seed").rows() == [("Fragile", 2)]
    assert "return 1 / (cluster.seed - 2)" in failed["error"][0]
    assert runs.height == 6


@pytest.mark.parametrize(
    ("place", "message"),
    [
        (lambda vm, cluster: 99, "no host 99"),
        (lambda vm, cluster: "h0", "cannot be interpreted as an integer"),
        (lambda vm, cluster: cluster.migrate(vm, 0), "can only return a host"),
        (lambda vm, cluster: cluster.first_fit(-1), "no VM -1"),
        (lambda vm, cluster: sys.exit(3), "SystemExit"),
    ],
)
def test_a_wrong_answer_is_named(study, place, message):
    policy = restow.Policy()
    policy.place = place
    with pytest.raises(restow.RunError, match=message):
        restow.run({**study, "policy": [policy]})


def test_a_policy_sees_only_what_was_measured_and_only_while_it_is_called():
    kept = []

    class Watch(restow.Policy):
        period = 300

        def review(self, cluster):
            kept.append((cluster, cluster.vms.cpu_load_mhz[0]))

    restow.run({**PAIR, "monitoring": {"sees": "measured", "window": 300}}, policies=[Watch], workload=TWO_VMS)
    assert [load for _, load in kept[:3]] == [250, 250, 1000]
    with pytest.raises(restow.RunError, match="only while it is called"):
        kept[0][0].migrate(0, 1)


def test_runs_of_a_changed_policy_are_not_taken_for_its_own():
    restow.run(PAIR, out="out", policies=[Drain(0)], workload=TWO_VMS)
    restow.run(PAIR, out="out", policies=[Drain(0)], workload=TWO_VMS)
    with pytest.raises(restow.InputError, match="Drain"):
        restow.run(PAIR, out="out", policies=[Drain(1)], workload=TWO_VMS)


def test_a_fingerprint_follows_code_and_globals_and_repeats_in_another_process():
    program = """
import restow, restow._fingerprint as f
LIMIT = 1
def helper(): return LIMIT
class P(restow.Policy):
    def __init__(self): super().__init__(); self.names = {"a", "b", "c"}
    def review(self, cluster): return helper() + 2
print(f.fingerprint(P()))
"""
    versions = [program, program, program.replace("LIMIT = 1", "LIMIT = 3"), program.replace("+ 2", "- 2")]
    prints = [subprocess.check_output([sys.executable, "-c", version]) for version in versions]
    assert prints[0] == prints[1]
    assert len(set(prints)) == 3


def test_named_resources_are_seen_and_bind_the_mask():
    hosts = [{"count": 1, "cores": 4, "memory_mib": 4096, "resources": {"gpu": gpus}} for gpus in (0, 2)]
    vms = pl.DataFrame({"vm": ["a", "b"], "vcpus": 1, "memory_mib": 1, "resource_gpu": [1.5, 0]})
    engine = restow.Engine({"duration": 10, "platform": {"hosts": hosts}}, workload=restow.Trace(vms))
    cluster = engine.cluster
    engine.advance()
    assert (engine.vm.resources, cluster.admits(engine.vm).tolist()) == ({"gpu": 1.5}, [False, True])
    engine.advance()
    assert (cluster.hosts.resource("gpu") - cluster.hosts.resource_load("gpu")).tolist() == [0, 0.5]
    assert (cluster.resource_names, cluster.vms.resource("gpu").tolist()) == (["gpu"], [1.5, 0])
