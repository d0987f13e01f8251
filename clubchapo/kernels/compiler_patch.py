"""Spares Numba some needless work while it compiles a kernel. Other code that it compiles is not affected."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from numba.core import config
from numba.core.compiler_lock import global_compiler_lock
from numba.core.ir import Inst, Var
from numba.core.types import Record
from numba.core.types.functions import BaseFunction

LISTS, HOLDERS = (list, tuple), (Inst, list, tuple, dict)
_search = BaseFunction.get_call_type
_found: dict[tuple[Any, ...], Any] = {}


@contextmanager
def patched_compiler() -> Iterator[None]:
    """Compiling makes millions of objects, which the garbage collector would go through again and again.

    For each `+` or `<` that it meets, Numba searches all that it knows of that operator, several times. It
    spells out each record's type for messages that nobody reads, and asks each field of each statement
    whether it is a variable. Kernels are compiled even under NUMBA_DISABLE_JIT, since as plain Python they
    cannot read their records.
    """
    patches = (
        (BaseFunction, "get_call_type", _search_once),
        (Record, "__repr__", Record.__str__),
        (Inst, "_rec_list_vars", _variables),
        (config, "DISABLE_JIT", False),
    )
    with global_compiler_lock, ExitStack() as undo:
        for owner, name, patch in patches:
            undo.callback(setattr, owner, name, getattr(owner, name))
            setattr(owner, name, patch)
        if gc.isenabled():
            undo.callback(_resume_collecting)
            gc.disable()
        yield


def _resume_collecting() -> None:
    """What was made meanwhile goes straight to the oldest generation, unless the program freezes objects."""
    if not gc.get_freeze_count():
        gc.freeze()
        gc.unfreeze()
    gc.enable()


def _variables(statement: Any, holder: Any) -> list[Any]:
    found = []
    for value in (
        holder.values() if isinstance(holder, dict) else holder if isinstance(holder, LISTS) else [holder]
    ):
        if isinstance(value, Var):
            found.append(value)
        elif isinstance(value, HOLDERS):
            found += value.list_vars() if isinstance(value, Inst) else _variables(statement, value)
    return found


def _search_once(function: Any, context: Any, arguments: Any, named: Any) -> Any:
    """A call's signature. One that has code compiled for it is not kept: that follows the caller's flags."""
    key = function, *arguments
    if named or (signature := _found.get(key)) is None:
        signature = _search(function, context, arguments, named)
        if not named and function.get_impl_key(signature) is function.typing_key:
            _found[key] = signature
    return signature
