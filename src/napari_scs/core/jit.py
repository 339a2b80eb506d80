"""The one way loops are compiled here."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# No "nnan" or "ninf": kernels may test for missing pixels.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz", "afn"}


def kernel(function: Function) -> Function:
    """Compile a serial loop that releases the GIL.

    numba's own ``parallel=True`` aborts the process when two threads call it under the workqueue
    threading layer, so threads come from `napari_scs.core.threads` instead.
    """
    options = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))  # type: ignore[call-overload]
    except RuntimeError:  # nowhere to write a cache
        return cast(Function, numba.njit(**options)(function))  # type: ignore[call-overload]
