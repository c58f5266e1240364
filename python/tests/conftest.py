import numpy as np
import polars as pl
import pytest
import restow


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("RESTOW_CACHE", str(tmp_path / "cache"))


@pytest.fixture
def study(tmp_path):
    """A trace of VMs that come and go on too few hosts, with all that is read off a run on its way."""
    random = np.random.default_rng(5)
    count = 150
    start_s = np.sort(random.uniform(0, 6000, count)).round()
    vms = pl.DataFrame(
        {
            "vm": [f"v{number}" for number in range(count)],
            "vcpus": random.choice([1, 2, 4], count),
            "memory_mib": random.choice([1024, 4096, 8192], count),
            "start_s": start_s,
            "end_s": start_s + random.uniform(300, 2500, count).round(),
        }
    )
    usage = pl.concat(
        vms.select("vm", time_s=pl.col("start_s") + later, cpu_cores=pl.col("vcpus") * random.uniform(0, 1, count))
        for later in (0, 200)
    )
    (tmp_path / "trace").mkdir()
    vms.write_csv(tmp_path / "trace/vms.csv")
    usage.write_csv(tmp_path / "trace/usage.csv")
    return {
        "duration": "2h",
        "warm_up": "5m",
        "platform": {"hosts": {"count": 8, "cores": 8, "memory_mib": 16384}},
        "workload": {"trace": tmp_path / "trace", "select": {"sample": 0.9}},
        "cost": {"price_per_kwh": [{"from": 0, "value": 0.1}, {"from": "1h", "value": 0.3}]},
        "policy": [{"kind": "first-fit"}],
    }


@pytest.fixture
def same_figures():
    def check(figures, results: restow.Results, row=0):
        expected = results.runs.row(row, named=True)
        assert set(figures) == set(expected)
        for column in set(expected) - {"run", "policy", "kind", "wall_s"}:
            assert figures[column] == expected[column], column

    return check
