"""Spares Numba some needless work while it compiles a kernel. Other code that it compiles is not affected."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import config
from numba.core.compiler_lock import global_compiler_lock
from numba.core.types.functions import BaseFunction

_FUNCTIONS: Any = BaseFunction
_CONFIG: Any = config
_search = _FUNCTIONS.get_call_type
_found: dict[tuple[Any, ...], Any] = {}


@contextmanager
def patched_compiler() -> Iterator[None]:
    """Compiling makes millions of objects, which the garbage collector would go through again and again.

    And for each `+` or `<` that it meets, Numba searches all that it knows of that operator, several times.
    Kernels are compiled even under NUMBA_DISABLE_JIT, since as plain Python they cannot read their records.
    """
    with global_compiler_lock:
        collecting, search, disabled = gc.isenabled(), _FUNCTIONS.get_call_type, _CONFIG.DISABLE_JIT
        gc.disable()
        _FUNCTIONS.get_call_type, _CONFIG.DISABLE_JIT = _search_once, False
        try:
            yield
        finally:
            _FUNCTIONS.get_call_type, _CONFIG.DISABLE_JIT = search, disabled
            if collecting:
                gc.enable()


def _search_once(function: Any, context: Any, arguments: Any, named: Any) -> Any:
    """A call's signature. One that has code compiled for it is not kept: that follows the caller's flags."""
    key = function, *arguments
    if named or (signature := _found.get(key)) is None:
        signature = _search(function, context, arguments, named)
        if not named and function.get_impl_key(signature) is function.typing_key:
            _found[key] = signature
    return signature
