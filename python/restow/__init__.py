"""Replays cluster traces against VM placement policies, and says which is better and how sure that is.

    results = restow.run("consolidation", set={"seeds": 3})
    print(results.compare())

Importing it registers the Gymnasium environments `restow/Placement-v0` and `restow/Consolidation-v0`.
"""

import gymnasium

from restow._native import VERSION, Vm
from restow.agents import ConsolidationAgent, PlacementAgent
from restow.batch import run
from restow.cluster import Cluster
from restow.engine import Engine
from restow.errors import Error, FailedRunWarning, InputError, RunError
from restow.policy import Policy
from restow.results import Chart, Comparison, Results, open_results
from restow.reward import Spent
from restow.trace import Trace, read_trace

__version__ = VERSION
__all__ = [
    "Chart",
    "Cluster",
    "Comparison",
    "ConsolidationAgent",
    "Engine",
    "Error",
    "FailedRunWarning",
    "InputError",
    "PlacementAgent",
    "Policy",
    "Results",
    "RunError",
    "Spent",
    "Trace",
    "Vm",
    "open_results",
    "read_trace",
    "run",
]

gymnasium.register("restow/Placement-v0", "restow.environments:PlacementEnv")
gymnasium.register("restow/Consolidation-v0", "restow.environments:ConsolidationEnv")
