"""Gymnasium environments on any experiment. `docs/python.md` describes their observations."""

import json
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from restow import _native
from restow._experiment import ExperimentLike, Length, testbed_of
from restow.agents import CANDIDATES, Mask, Observation, check_action, consolidate
from restow.cluster import Hosts
from restow.engine import checked_seed
from restow.errors import InputError, RunError
from restow.reward import EnergyAndService, Spent
from restow.trace import Trace

Reward = Callable[[Spent], float]

# Above any count of seeds, so that a batch has none that an agent was trained on by chance.
TRAINING_SEEDS = (2**32, 2**62)


def shares(**shapes: tuple[int, ...]) -> spaces.Space[Any]:
    return spaces.Dict({name: spaces.Box(0.0, 4.0, shape, np.float32) for name, shape in shapes.items()})


class RunEnv(gymnasium.Env[Observation, np.int64], ABC):
    """An episode is one run. `reset(seed=n)` starts the run with that seed."""

    def __init__(self, testbed: _native.Testbed, period: Length | None, reward: Reward | None) -> None:
        self.notes = testbed.notes or ""
        """What was repaired or assumed in reading the inputs."""
        self._testbed = testbed
        self._period = period
        self._reward = reward
        self._engine: _native.Engine | None = None
        self._mask: Mask | None = None
        self._has_run = False

    def action_masks(self) -> Mask:
        """For each action, whether it is possible now."""
        if self._mask is None:
            raise RunError("call `reset` first")
        return self._mask

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Without a seed, the first episode has the experiment's first, and later ones draw theirs."""
        super().reset(seed=seed)
        if seed is None:
            seed = int(self.np_random.integers(*TRAINING_SEEDS)) if self._has_run else self._testbed.first_seed
        self._has_run = True
        self._engine = engine = self._testbed.start(checked_seed(seed), self._period)
        self._reward = self._reward or EnergyAndService(Hosts(engine.view))
        self._has_choice = self._advance(engine)
        if not self._has_choice:
            warnings.warn(f"this run has {self._lack}, so its one step decides nothing", stacklevel=2)
        observation, self._mask = self._observe(engine)
        return observation, {"seed": seed}

    def step(self, action: np.int64) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """The last step's `info["figures"]` has the columns of `runs`."""
        engine = self._engine
        if engine is None or self._mask is None or self._reward is None:
            raise RunError("call `reset` first")
        number = check_action(action, self._mask)
        info: dict[str, Any] = {"refused": not self._mask[number]}
        if self._has_choice:
            self._act(engine, number)
            self._has_choice = self._advance(engine)
        observation, self._mask = self._observe(engine)
        reward = self._reward(Spent._make(engine.take_spent()))
        if not self._has_choice:
            info["figures"] = json.loads(engine.figures())
            self._engine = None
        return observation, reward, not self._has_choice, False, info

    _lack: str

    @abstractmethod
    def _advance(self, engine: _native.Engine) -> bool:
        """Runs to the next step. False at the end of the run."""

    @abstractmethod
    def _observe(self, engine: _native.Engine) -> tuple[Observation, Mask]: ...

    @abstractmethod
    def _act(self, engine: _native.Engine, action: int) -> None: ...


class PlacementEnv(RunEnv):
    """A step places one VM, and an action is a host's number. If that host does not admit it, the VM waits.

    `experiment`, `set`, `workload`, `setting` and `power_off_after` are as for `restow.Engine`. `reward` takes a
    `restow.Spent`.
    """

    _lack = "no VM that needs a host chosen for it (a generator places its own, and a trace can name their hosts)"

    def __init__(
        self,
        experiment: ExperimentLike,
        *,
        set: Mapping[str, Any] | None = None,
        workload: Trace | None = None,
        setting: int = 0,
        power_off_after: Length | None = None,
        reward: Reward | None = None,
    ) -> None:
        super().__init__(testbed_of(experiment, set, workload, setting, power_off_after=power_off_after), None, reward)
        hosts = self._testbed.host_count
        self.action_space = spaces.Discrete(hosts)
        self.observation_space = shares(hosts=(hosts, 10), vm=(4,))

    def _advance(self, engine: _native.Engine) -> bool:
        return engine.next_placement()

    def _observe(self, engine: _native.Engine) -> tuple[Observation, Mask]:
        hosts, vm, mask = engine.placement()
        return {"hosts": hosts, "vm": vm}, mask

    def _act(self, engine: _native.Engine, action: int) -> None:
        engine.place(action)


class ConsolidationEnv(RunEnv):
    """A step is a review. Action 0 does nothing, and `1 + row * hosts + host` moves the VM in a row of `vms`.

    `candidates` is the number of those rows. New VMs are placed by first fit. The other arguments are as for
    `PlacementEnv`, but empty hosts are switched off unless `power_off_after` is None.
    """

    _lack = "no review, since `period` is not shorter than it"

    def __init__(
        self,
        experiment: ExperimentLike,
        *,
        period: Length = "30s",
        candidates: int = CANDIDATES,
        set: Mapping[str, Any] | None = None,
        workload: Trace | None = None,
        setting: int = 0,
        power_off_after: Length | None = 0,
        reward: Reward | None = None,
    ) -> None:
        if candidates < 1:
            raise InputError(f"`candidates` must be 1 or more, not {candidates}")
        testbed = testbed_of(experiment, set, workload, setting, power_off_after=power_off_after)
        super().__init__(testbed, period, reward)
        self._candidates = candidates
        self.action_space = spaces.Discrete(1 + candidates * testbed.host_count)
        self.observation_space = shares(hosts=(testbed.host_count, 10), vms=(candidates, 6))

    def _advance(self, engine: _native.Engine) -> bool:
        return engine.next_review()

    def _observe(self, engine: _native.Engine) -> tuple[Observation, Mask]:
        (hosts, rows, mask), self._vms = engine.view.consolidation(self._candidates)
        return {"hosts": hosts, "vms": rows}, mask

    def _act(self, engine: _native.Engine, action: int) -> None:
        consolidate(engine.view, action, self.action_masks(), self._vms, self._testbed.host_count)
