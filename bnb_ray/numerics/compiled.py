"""How kernels are compiled, and the random numbers they draw."""

import contextlib
import functools
import hashlib
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numba.extending
import numpy as np
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# SplitMix64 (Steele, Lea and Flood, 2014): a counter with this stride, scrambled by `scramble`.
STRIDE = np.uint64(0x9E3779B97F4A7C15)
# This is a lock because several runs may compile at once, in different threads.
_COMPILING = threading.RLock()


class Kernel:
    """A function that numba compiles when it is first called, unless its cache has it.

    numba caches beside the source, or in the user's cache folder if the install is read-only. It
    renews a cache only when the kernel's own file changes, and would miss a change to a helper or a
    constant in another file. So the name that a kernel is cached under has a digest of those.
    """

    def __init__(self, function: Callable[..., Any], signature: str) -> None:
        self.py_func, self._signature = function, signature
        self._compiled: Any = None

    def __call__(self, *arguments: Any) -> Any:
        return (self._compiled or self.compile())(*arguments)

    @property
    def cacheable(self) -> bool:
        """Whether there is somewhere to write its cache."""
        return self._dispatcher.stats.cache_path is not None

    def compile(self) -> Any:
        """Compile it if need be, and return numba's dispatcher for its one signature."""
        with _COMPILING:
            if self._compiled is None:
                try:
                    self._dispatcher.compile(self._signature)
                except _NotCachedError:
                    raise
                except Exception:
                    # A kill or a full disk may have truncated a cached file, and unpickling that
                    # may raise anything. If the error is the function's own, it is raised again
                    # below.
                    self._replace_cache()
                    self._dispatcher.compile(self._signature)
                self._dispatcher.disable_compile()
                self._compiled = self._dispatcher
        return self._compiled

    def load(self) -> bool:
        """Load it from the cache if it is there, and return whether it is ready to be called."""
        if self._compiled is None:
            refusal = event.install_listener("numba:compile", _Refusal(self._dispatcher))
            with _COMPILING, contextlib.suppress(_NotCachedError), refusal:
                self.compile()
        return self._compiled is not None

    def _replace_cache(self) -> None:
        """Remove its files from the cache. If one cannot be removed, do without the cache."""
        folder, function = self._dispatcher.stats.cache_path, self.py_func
        try:
            for file in Path(folder).glob(f"*.{function.__qualname__}-*.nb[ic]") if folder else ():
                file.unlink(missing_ok=True)
        except OSError:
            self.__dict__["_dispatcher"] = numba.njit(error_model="numpy")(function)

    @functools.cached_property
    def _dispatcher(self) -> Any:
        function = self.py_func
        ingredients = "\n".join(_ingredients(function.__code__, function.__globals__, set()))
        digest = hashlib.sha256(ingredients.encode()).hexdigest()[:12]
        function.__qualname__ = f"{function.__name__}_{digest}"
        try:
            return numba.njit(cache=True, error_model="numpy")(function)
        except RuntimeError:  # Nowhere to write a cache.
            return numba.njit(error_model="numpy")(function)


class _NotCachedError(Exception):
    pass


class _Refusal(event.Listener):  # type: ignore[misc]
    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    def on_start(self, compiling: Any) -> None:
        if compiling.data["dispatcher"] is self._dispatcher:
            raise _NotCachedError

    def on_end(self, compiling: Any) -> None:
        pass


# This tells numba the type of a `Kernel`, so that one kernel can call another.
numba.extending.typeof_impl.register(Kernel, lambda called, _: numba.typeof(called.compile()))


def kernel(signature: str) -> Callable[[Function], Function]:
    """Make a function a `Kernel`. It then takes positional arguments only."""

    def decorated(function: Function) -> Function:
        return cast(Function, Kernel(function, signature))

    return decorated


def _ingredients(code: CodeType, names: dict[str, Any], seen: set[CodeType]) -> Iterator[str]:
    """`code` as text, followed by the compiled functions and constants that it uses."""
    if code in seen:
        return
    seen.add(code)
    yield f"{code.co_code.hex()} {code.co_names}"
    used = [names[name] for name in code.co_names if name in names]
    for module in [each for each in used if isinstance(each, ModuleType)]:
        used += [vars(module)[name] for name in code.co_names if name in vars(module)]
    for value in (*code.co_consts, *used):
        if isinstance(value, CodeType):
            yield from _ingredients(value, names, seen)
        elif isinstance(value, Kernel) or numba.extending.is_jitted(value):
            yield from _ingredients(value.py_func.__code__, value.py_func.__globals__, seen)
        elif isinstance(value, np.ndarray):
            yield value.tobytes().hex()
        elif isinstance(value, int | float | str | tuple | np.generic):
            yield repr(value)


def helper(function: Function) -> Function:
    """Mark a function to be compiled as part of the kernels that call it."""
    return cast(Function, numba.njit(error_model="numpy")(function))


@helper
def scramble(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@helper
def uniform(state: np.uint64) -> tuple[np.uint64, float]:
    """The next state, and a number in [0, 1)."""
    state += STRIDE
    return state, float(np.int64(scramble(state) >> np.uint64(11))) * 2.0**-53


@helper
def below(state: np.uint64, count: int) -> tuple[np.uint64, int]:
    """The next state, and a whole number in [0, count)."""
    state, share = uniform(state)
    return state, int(share * count)
