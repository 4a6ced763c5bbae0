"""Compiling a loop with Numba, and loading it from the cache quickly."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache

F = TypeVar("F", bound=Callable[..., Any])


class _QuickCache(FunctionCache):  # type: ignore[misc]
    """Before it reads its cache, Numba imports its whole compiler, and SciPy with it. That takes most of a second.

    Loops that allocate nothing and call no library need none of it.
    """

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return self._load_overload(signature, context)
        except Exception:  # Numba's internals have changed, or the cache is unreadable: take its own way.
            return super().load_overload(signature, context)


def compiled(function: F, inline: bool = False) -> F:
    """The function must not allocate: reference counting is off, since it would take much of a small game's round."""
    # Only other loops call a private one, and a wrapper for Python takes as long to compile as the loop itself.
    wrappers = {"no_cfunc_wrapper": True, "no_cpython_wrapper": function.__name__.startswith("_")}
    loop = numba.njit(error_model="numpy", _nrt=False, forceinline=inline, **wrappers)(function)
    with suppress(RuntimeError):  # No folder can hold the cache.
        loop._cache = _QuickCache(function)
    result: F = loop
    return result


def inlined(function: F) -> F:
    """For a few lines in an inner loop."""
    return compiled(function, inline=True)
