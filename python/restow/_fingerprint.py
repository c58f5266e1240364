"""A hash of a policy's code and state, so that a folder's runs are not taken for those of a policy that has changed."""

import hashlib
import io
import pickle
import sys
import sysconfig
import uuid
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

INSTALLED = [Path(sysconfig.get_path(name)) for name in ("stdlib", "platstdlib", "purelib", "platlib")]

# These say where a class was written, or are the interpreter's own.
BOOKKEEPING = {"__dict__", "__weakref__", "__module__", "__doc__", "__firstlineno__", "__slotnames__", "_abc_impl"}


def fingerprint(policy: object) -> str:
    """What cannot be pickled is taken for new each time."""
    stream = io.BytesIO()
    try:
        Describer(stream, protocol=4).dump(policy)
    except Exception:
        return uuid.uuid4().hex
    return hashlib.sha256(stream.getvalue()).hexdigest()[:32]


def is_users(module_name: str | None) -> bool:
    file = getattr(sys.modules.get(module_name or ""), "__file__", None)
    if file is None or module_name == "__main__":
        return module_name == "__main__" or module_name not in sys.modules
    is_restow = (module_name or "").partition(".")[0] == "restow"
    return not is_restow and not any(Path(file).is_relative_to(folder) for folder in INSTALLED)


def names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from names_in(constant)


def content_of(thing: object) -> object | None:
    """For what pickle would only name, or cannot hold."""
    if isinstance(thing, FunctionType) and is_users(thing.__module__):
        used = {name: thing.__globals__[name] for name in names_in(thing.__code__) if name in thing.__globals__}
        enclosed = [cell.cell_contents for cell in thing.__closure__ or ()]
        return thing.__code__, thing.__defaults__, thing.__kwdefaults__, enclosed, used
    if isinstance(thing, type) and is_users(thing.__module__):
        own = {name: value for name, value in vars(thing).items() if name not in BOOKKEEPING}
        return thing.__bases__, {name: value for name, value in own.items() if not name.startswith("__dataclass")}
    if isinstance(thing, CodeType):
        return thing.co_code, thing.co_consts, thing.co_names
    if isinstance(thing, ModuleType):
        file = getattr(thing, "__file__", None)
        return thing.__name__, Path(file).read_bytes() if file and is_users(thing.__name__) else b""
    if isinstance(thing, staticmethod | classmethod):
        return thing.__func__
    if isinstance(thing, property):
        return thing.fget, thing.fset
    return None


class Describer(pickle.Pickler):
    """Writes users' functions and classes out in full, which pickle would only name. It is never read back."""

    def reducer_override(self, thing: object) -> Any:
        content = content_of(thing)
        # As a state, the content is written after the thing itself, and so may refer to it.
        return NotImplemented if content is None else (list, (), content)

    def persistent_id(self, thing: object) -> Any:
        # The order of a set of strings differs between processes.
        return repr(sorted(map(fingerprint, thing))) if isinstance(thing, set | frozenset) else None
