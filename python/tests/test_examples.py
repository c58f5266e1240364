import os
import runpy
from pathlib import Path

import nbclient
import nbformat

PROJECT = Path(__file__).parents[2]
REFERENCE = Path(os.environ.get("RESTOW_REFERENCE", PROJECT.parent / "shared"))


def test_the_trained_agent_beats_random_on_a_trace_and_seeds_that_it_has_not_seen():
    example = runpy.run_path(PROJECT / "examples/python/train_an_agent.py")
    judgements = example["evaluate"](example["train"]())["judgements"]
    assert {it["policy"]: it["outcome"] for it in judgements if it["baseline"] == "random"}["agent"] == "better"


def test_the_notebook_goes_from_a_trace_to_a_recommendation_and_a_chart():
    Path("20110303.tar.gz").symlink_to(REFERENCE / "data/traces/planetlab/20110303.tar.gz")
    notebook = nbformat.read(PROJECT / "examples/python/study.ipynb", as_version=4)
    nbclient.execute(notebook)
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("Recommended" in data.get("text/html", "") for data in shown)
    assert any("image/svg+xml" in data for data in shown)


def test_the_code_of_the_manual_runs(study):
    Path("study.toml").write_text(
        'duration = "2h"\nworkload.trace = "trace"\npolicy = [{ kind = "static" }]\n'
        "platform.hosts = { count = 12, cores = 8, memory_mib = 32768 }"
    )
    names = {}
    blocks = (PROJECT / "docs/python.md").read_text().split("```python\n")[1:]
    for block in blocks:
        exec(block.partition("```")[0], names)
    assert names["results"].runs["status"].unique().to_list() == ["ok"]
