"""numba's compiler, with a cache wherever one can be written."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(**options: Any) -> Callable[[Function], Function]:
    """Threads may run it at once, and it divides by zero as NumPy does.

    Each of NumPy's functions that a kernel calls is compiled too, which a first fit waits
    for. So kernels are plain loops, and few make any array but by ``np.empty``.
    """
    usual: dict[str, Any] = {"fastmath": True, "nogil": True, "error_model": "numpy"}
    options = usual | {"no_cfunc_wrapper": True} | options

    def decorate(function: Function) -> Function:
        try:
            return cast(Function, njit(cache=True, **options)(function))
        except RuntimeError as error:  # numba found no folder that it can write to
            # Not a warning: the results are the same, and an import must not fail for it.
            logging.getLogger(__name__).info("%s. Set NUMBA_CACHE_DIR to cache it.", error)
            return cast(Function, njit(**options)(function))

    return decorate
