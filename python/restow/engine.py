"""One run, driven by hand."""

import copy
import json
from collections.abc import Mapping
from typing import Any, Literal, Self

from restow._experiment import ExperimentLike, Length, testbed_of
from restow._native import Vm
from restow.cluster import Cluster
from restow.errors import InputError
from restow.trace import Trace


def checked_seed(seed: int) -> int:
    if not 0 <= seed < 2**63:
        raise InputError(f"a seed must be from 0 to 2**63 - 1, not {seed}")
    return seed


class Engine:
    """One run of an experiment, in which the caller takes the place of the policies. It writes no files.

        engine = restow.Engine("demo", period="5m")
        while prompt := engine.advance():
            if prompt == "review":
                ...  # look at engine.cluster, and ask it for migrations
        print(engine.figures()["energy_kwh"])

    Args:
        experiment: As for `restow.run`, and so are `set` and `workload`.
        seed: Left out, the experiment's first.
        period: Between reviews. Left out, there are none.
        setting: Which combination of a sweep, counted from 0.
        power_off_after: As a policy has it, and so is `decision_time`.
    """

    def __init__(
        self,
        experiment: ExperimentLike,
        *,
        seed: int | None = None,
        period: Length | None = None,
        set: Mapping[str, Any] | None = None,
        workload: Trace | None = None,
        setting: int = 0,
        power_off_after: Length | None = None,
        decision_time: Length | None = None,
    ) -> None:
        testbed = testbed_of(
            experiment, set, workload, setting, power_off_after=power_off_after, decision_time=decision_time
        )
        seed = testbed.first_seed if seed is None else checked_seed(seed)
        self._native = testbed.start(seed, period)
        self.cluster = Cluster(self._native.view, seed)
        """The cluster as it is now, to look at and to ask things of."""
        self.notes = testbed.notes or ""
        """What was repaired or assumed in reading the inputs."""

    def advance(self, until: Length | None = None) -> Literal["start", "place", "review"] | None:
        """Runs until a decision is needed, and says which. None once the clock is at `until`, or at the end.

        A VM that no host admits waits, with no prompt.
        """
        return self._native.advance(until)

    @property
    def vm(self) -> Vm | None:
        """After the prompt "place", the VM that needs a host."""
        return self._native.offered()

    def place(self, host: int | None) -> None:
        """Answers the prompt "place". With None the VM waits, and with no answer it gets the first host that fits."""
        self._native.place(host)

    def copy(self) -> Self:
        """An engine that goes on from here by itself. It knows the rest of the workload, which a policy must not."""
        twin = object.__new__(type(self))
        twin._native = self._native.copy()
        twin.cluster = Cluster(twin._native.view, self.cluster.seed)
        twin.cluster.random = copy.deepcopy(self.cluster.random)
        twin.notes = self.notes
        return twin

    def figures(self) -> dict[str, Any]:
        """The columns of `runs`, if the run went on to its end with no more decisions. This engine does not move."""
        figures: dict[str, Any] = json.loads(self._native.figures())
        return figures

    def __copy__(self) -> Self:
        return self.copy()

    def __deepcopy__(self, memo: object) -> Self:
        return self.copy()
