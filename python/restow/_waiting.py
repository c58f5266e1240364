"""Long work runs on a thread of its own, since only an idle main thread notices Ctrl-C."""

import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from tqdm import tqdm

from restow._native import Control

T = TypeVar("T")

TICK_S = 0.1

# A trace that is being read, or a policy that never returns, cannot be stopped. It is left behind after this long.
GRACE_S = 3.0


def interruptibly(
    work: Callable[[], T], tick: Callable[[], None] = lambda: None, cancel: Callable[[], None] | None = None
) -> T:
    outcome: Future[T] = Future()

    def do() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=do, name="restow", daemon=True)
    try:
        thread.start()
        while not wait([outcome], TICK_S).done:
            tick()
        tick()
    except BaseException:
        if cancel:
            cancel()
            wait([outcome], GRACE_S)
        raise
    return outcome.result()


def is_watched() -> bool:
    return "ipykernel" in sys.modules or sys.stderr is not None and sys.stderr.isatty()


class Display:
    """Shows a batch's notes and warnings on stderr, and a bar if one is wanted."""

    def __init__(self, control: Control, has_bar: bool) -> None:
        self.control = control
        self.has_bar = has_bar
        self.bar: tqdm[Any] | None = None

    def tick(self) -> None:
        for message in self.control.take_messages():
            tqdm.write(message, file=sys.stderr)
        size, done, runs = self.control.progress()
        if not self.has_bar or not runs:
            return
        if self.bar is None:
            self.bar = tqdm(total=1, bar_format="{desc} {bar} {percentage:3.0f} % {elapsed}, {remaining} left")
        self.bar.set_description_str(size, refresh=False)
        self.bar.n = min(done / runs, 1)
        self.bar.refresh()

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()
