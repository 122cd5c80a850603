"""The decorator that compiles a recursion, with a disk cache that cannot go stale.

Numba keys its cache on the file that defines a function. A kernel that calls a kernel in
another file would keep its old machine code when only that other file changed. Numba also
names each cache file after the function's qualified name, so we append a digest of the
library's source to that name, and any edit sends every kernel to a new file.
"""

import hashlib
import math
import signal
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching
from numba.extending import is_jitted
from numpy.typing import NDArray

Array = NDArray[np.float64]
Function = TypeVar("Function", bound=Callable[..., Any])

PACKAGE = Path(__file__).parent


def digest(files: Iterable[Path]) -> str:
    """Hash the names and contents of files. Modification times play no part."""
    total = hashlib.sha256()
    for path in sorted(files):
        total.update(path.name.encode() + hashlib.sha256(path.read_bytes()).digest())
    return total.hexdigest()


@cache
def _source_digest() -> str:
    # No kernel can reach into these, so editing a figure need not recompile the filters.
    aside = {"__main__.py", "_extras.py", "_plots.py", "_warm.py", "course", "data"}
    return digest(p for p in PACKAGE.rglob("*.py") if p.relative_to(PACKAGE).parts[0] not in aside)


_told: list[object] = []


def _go_without(reason: object) -> None:
    if not _told:
        _told.append(reason)
        warnings.warn(
            f"Compiled code cannot be kept on disk ({reason}), so each new process will compile it "
            "again. Set the environment variable NUMBA_CACHE_DIR to a folder you can write to.",
            stacklevel=1,
        )


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """A cache that may be full, or forbidden, or taken away during a run."""

    @contextmanager
    def _guard_against_spurious_io_errors(self) -> Iterator[None]:
        try:
            with super()._guard_against_spurious_io_errors():
                yield
        except OSError as error:
            _go_without(error)


class _NoCache(caching.NullCache):  # type: ignore[misc]
    def save_overload(self, *_: Any) -> None:
        _go_without("no folder can be written to")


def kernel(function: Function) -> Function:
    """Compile `function` on its first call, and keep the machine code on disk."""
    function.__qualname__ += "_" + _source_digest()[:12]
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    try:
        compiled._cache = _Cache(function)
    except (RuntimeError, OSError):
        compiled._cache = _NoCache()
    return cast(Function, compiled)


def _is_compiled(function: Any) -> bool:
    """Say whether a kernel's machine code is in memory or on disk."""
    name, folder = function.py_func.__qualname__, function.stats.cache_path
    return bool(function.signatures or (folder and any(Path(folder).glob(f"*.{name}-*.nbi"))))


@cache
def interpreted(item: Any) -> Any:
    """Give a kernel as plain Python, with the kernels that it calls, and their modules, too."""
    if isinstance(item, ModuleType):
        return SimpleNamespace(**{k: interpreted(v) for k, v in vars(item).items() if is_jitted(v)})
    source = item.py_func
    names = dict(source.__globals__)
    for name in names.keys() & source.__code__.co_names:
        ours = isinstance(names[name], ModuleType) and names[name].__name__.startswith(PACKAGE.name)
        if ours or is_jitted(names[name]):
            names[name] = interpreted(names[name])
    return FunctionType(source.__code__, names)


class Deferred:
    """Runs a kernel as Python until that has cost about a second, unless it is compiled already.

    The arithmetic is the same, and so are the results, to the last bit.
    """

    def __init__(self, function: Any) -> None:
        self.function, self.spent = function, 0.0

    def __call__(self, seconds: float, *arguments: Any) -> Any:
        """Call the kernel, given a rough idea of how long Python would take."""
        self.spent += seconds
        if self.spent > 1 or not is_jitted(self.function) or _is_compiled(self.function):
            self.spent = math.inf
            return self.function(*arguments)
        with np.errstate(all="ignore"):
            return interpreted(self.function)(*arguments)


@contextmanager
def undisturbed() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends, which must be soon.

    Numba runs Python code to pass a generator or to return an array, and crashes if an interrupt
    is raised in it.
    """
    handler, heard = signal.getsignal(signal.SIGINT), []
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, lambda *arguments: heard.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if heard:
            handler(*heard[0])


def read_only(values: Array) -> Array:
    """Return a contiguous view that cannot be written to.

    This protects the caller's data. It also means that a kernel meets one array type, and is
    compiled once, whatever the caller passed.
    """
    view = np.ascontiguousarray(values).view()
    view.setflags(write=False)
    return view
