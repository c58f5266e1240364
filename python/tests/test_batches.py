import _thread
import dataclasses
import json
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pandas as pd
import polars as pl
import pytest
import restow

COMMAND = Path(sys.executable).with_name("restow")
SHORT = {"duration": "10m", "seeds": 2}


def command(*arguments):
    return subprocess.run([COMMAND, *arguments], capture_output=True, text=True)


def test_a_batch_is_that_of_the_command_and_opens_again():
    results = restow.run("demo", out="here", set=SHORT)
    assert command("run", "demo", "--out", "there", "--set", "duration=10m", "--set", "seeds=2").returncode == 0
    assert restow.open_results("there").runs["digest"].equals(results.runs["digest"])
    assert results.compare() == json.loads(command("compare", "here", "--json").stdout)
    assert results.table("migrations").height == results.runs["migrations"].sum() > 0
    assert results.runs["repeatable"].dtype == pl.Boolean


def test_results_of_the_first_release_open():
    folder = next((Path(__file__).parents[2] / "tests/stored/v1").rglob("runs.parquet")).parent
    assert restow.open_results(folder).runs["energy_kwh"].equals(pl.read_parquet(folder / "runs.parquet")["energy_kwh"])


def test_an_error_has_the_message_of_the_command():
    Path("e.toml").write_text("duration = 60\nplatfrom = {}\n")
    with pytest.raises(restow.InputError) as raised:
        restow.run("e.toml")
    refusal = command("run", "e.toml")
    assert (refusal.returncode, refusal.stderr) == (2, f"error: {raised.value}\n")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: restow.run("demo", set={"seeds": {1, 2}}), "cannot hold a set"),
        (lambda: restow.run("demo", set={"seeds": 2**70}), "too large"),
        (lambda: restow.run("demo", jobs=0), "1 or more"),
        (lambda: restow.run("demo", policies=[len]), "is no policy"),
        (lambda: restow.run(3), "not a int"),
        (lambda: restow.open_results("nowhere"), "no such folder"),
        (lambda: restow.read_trace("nowhere"), "nowhere"),
        (lambda: restow.run("demo", workload=restow.Trace(pl.DataFrame({"vm": ["a"]}))), "vcpus"),
        (lambda: restow.run("demo", set=SHORT).compare(minimize="enrgy"), "enrgy"),
        (lambda: restow.run("demo", set=SHORT).table("moves"), "there are: "),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, message):
    with pytest.raises(restow.InputError, match=message):
        call()


@pytest.mark.parametrize("frame", [pl.DataFrame, pd.DataFrame])
def test_frames_are_a_workload(frame):
    vms = frame({"vm": ["a", "b"], "vcpus": [2, 2], "memory_mib": [512, 512], "end_s": [1800, None]})
    times = pd.to_timedelta([0, 0, 30], unit="min").to_pytimedelta().tolist()
    usage = frame({"vm": ["a", "b", "b"], "time_s": times, "cpu_cores": [1.0, 2.0, 0.5]})
    hosts = {"count": 1, "cores": 4, "memory_mib": 4096, "power": [100, 200]}
    experiment = {"duration": "1h", "platform": {"hosts": hosts}, "policy": [{"kind": "static"}]}
    runs = restow.run(experiment, workload=restow.Trace(vms, usage)).runs
    assert runs["energy_kwh"][0] == pytest.approx((175 + 112.5) / 2 / 1000)


def test_a_trace_that_was_read_runs_as_it_does_from_its_files_and_can_be_filtered(study):
    trace = restow.read_trace(study["workload"]["trace"])
    assert (trace.vms.height, trace.usage.height, trace.hosts.height) == (150, 300, 0)
    assert restow.run(study, workload=trace).runs["digest"].equals(restow.run(study).runs["digest"])
    small = trace.keep_vms(pl.col("vcpus") == 1)
    assert small.usage.height == 2 * small.vms.height < 300
    in_pandas = dataclasses.replace(small, vms=small.vms.to_pandas().set_index("vm"))
    assert restow.run(study, set={"workload.select": None}, workload=in_pandas).runs["vms"][0] == small.vms.height


def test_a_comparison_shows_names_as_text():
    comparison = restow.run("demo", set=SHORT, policies={"<b>mine</b>": "random"}).compare()
    assert "&lt;b&gt;mine" in comparison._repr_html_()
    assert "<b>" not in comparison._repr_html_() + comparison.chart().svg
    assert str(comparison).startswith("Recommended")
    assert comparison.report().exists()


class Interrupts(restow.Policy):
    version = "1"
    is_armed = True
    seeds = []

    def start(self, cluster):
        self.seeds.append(cluster.seed)

    def review(self, cluster):
        if cluster.seed == 3 and Interrupts.is_armed:
            Interrupts.is_armed = False
            _thread.interrupt_main()
            threading.Event().wait(0.5)


def test_ctrl_c_keeps_the_finished_runs_and_the_same_call_does_the_rest(study, capsys):
    # A shell's background job starts with the signal ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    experiment = {**study, "seeds": 4, "policy": [Interrupts]}
    with pytest.raises(KeyboardInterrupt):
        restow.run(experiment, out="out", jobs=1)
    assert restow.open_results("out").runs["seed"].to_list() == [1, 2]
    assert restow.run(experiment, out="out", jobs=1, progress=True).runs["status"].to_list() == ["ok"] * 4
    assert Interrupts.seeds == [1, 2, 3, 3, 4]
    assert "100 %" in capsys.readouterr().err


def test_a_slurm_script_names_the_command_and_not_the_interpreter():
    command("init", "demo")
    Path("demo.toml").rename("e.toml")
    assert str(COMMAND) in command("submit", "e.toml", "--out", "out", "--dry-run").stdout
