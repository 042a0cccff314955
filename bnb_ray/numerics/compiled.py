"""How kernels are compiled, and the random numbers they draw."""

import hashlib
from collections.abc import Callable, Iterator
from types import CodeType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numba.extending
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# SplitMix64 (Steele, Lea and Flood, 2014): a counter with this stride, scrambled by `scramble`.
STRIDE = np.uint64(0x9E3779B97F4A7C15)


def kernel(signature: str) -> Callable[[Function], Function]:
    """Compile at import, through numba's cache, so that workers load what the driver compiled.

    numba caches beside the source, or in the user's cache folder if the install is read-only.
    It renews a cache only when the kernel's own file changes. So the name that it is cached under
    carries a digest of the helpers and constants that are compiled into it, wherever they stand.
    """

    def compile_now(function: Function) -> Function:
        ingredients = "\n".join(_ingredients(function.__code__, function.__globals__, set()))
        function.__qualname__ += f"_{hashlib.sha256(ingredients.encode()).hexdigest()[:12]}"
        try:
            compiled = numba.njit(signature, cache=True, error_model="numpy")(function)
        except RuntimeError:  # Nowhere to write a cache.
            compiled = numba.njit(signature, error_model="numpy")(function)
        return cast(Function, compiled)

    return compile_now


def _ingredients(code: CodeType, names: dict[str, Any], seen: set[CodeType]) -> Iterator[str]:
    """`code` as text, with that of the compiled functions and the constants it finds in `names`."""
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
        elif numba.extending.is_jitted(value):
            yield from _ingredients(value.py_func.__code__, value.py_func.__globals__, seen)
        elif isinstance(value, np.ndarray):
            yield value.tobytes().hex()
        elif isinstance(value, int | float | str | tuple | np.generic):
            yield repr(value)


def helper(function: Function) -> Function:
    """Compile as part of the kernels that call it."""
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
