"""Keeps compiled kernels on disk.

Numba's own cache will not do for a service: it notices a change to a kernel's file but not to a callee
or a constant from another file, it ignores kernels compiled into a folder that is now read-only, and it
fails on import when neither the install folder nor the home folder can be written.
"""

from __future__ import annotations

import hashlib
import inspect
import os
import pickle
import stat
import sys
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.types import Type

SEAL_BYTES = hashlib.sha256().digest_size
NAME_DIGITS = 16


class KernelCache(NullCache):  # type: ignore[misc]
    """One kernel's machine code, a file for each signature and processor.

    A file starts with a hash of its contents and of everything the kernel was compiled from, so a stale or
    damaged one is passed over. Every folder is read, the first that can be written takes new files, and
    with none the kernel lives in memory.
    """

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # `context.refresh()` would load all that compiling needs, and SciPy
        for path in self._paths(signature, context.codegen()):
            with suppress(OSError):
                stored = path.read_bytes()
                if stored[:SEAL_BYTES] == self._seal(stored[SEAL_BYTES:]):
                    return CompileResult._rebuild(context, *pickle.loads(stored[SEAL_BYTES:]))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # it holds addresses that only this process can use
            return
        code = dumps(result._reduce())
        for path in self._paths(signature, result.codegen):
            with suppress(OSError):
                _write(path, self._seal(code) + code)
                break

    def _paths(self, signature: Any, codegen: Any) -> Iterator[Path]:
        function = self._dispatcher.py_func
        source = Path(inspect.getfile(function))
        variant = _short_hash((str(signature), codegen.magic_tuple(), sys.implementation.cache_tag))
        for folder in _folders(source.parent):
            yield folder / f"{source.stem}.{function.__name__}-{variant}.kernel"

    def _seal(self, code: bytes) -> bytes:
        tools = [sys.version, numba.__version__, np.__version__, numba.config.BOUNDSCHECK, _compiler()]
        return hashlib.sha256(repr([*tools, *_ingredients(self._dispatcher, set())]).encode() + code).digest()


@cache
def _compiler() -> str:
    """What decides the machine code besides a kernel's own source: LLVM, and the modules of this package."""
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return _short_hash((llvmlite.__version__, sources))


def _folders(package: Path) -> Iterator[Path]:
    """Where the kernels of the modules in `package` may be, in order of preference."""
    own = f"{package.name}-{_short_hash(str(package))}"
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, own)
    yield package / "__pycache__"
    with suppress(RuntimeError):  # the user has no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "clubchapo", own)
    with suppress(OSError):
        yield _private_temporary_folder() / own


def _private_temporary_folder() -> Path:
    """Cached kernels are run, so one that another user could have put there must never be read."""
    if sys.platform == "win32":  # where each user has a temporary folder of their own
        return Path(tempfile.gettempdir(), "clubchapo")
    folder = Path(tempfile.gettempdir(), f"clubchapo-{os.geteuid()}")
    folder.mkdir(mode=stat.S_IRWXU, exist_ok=True)
    facts = folder.lstat()
    shared = facts.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    if shared or facts.st_uid != os.geteuid() or not stat.S_ISDIR(facts.st_mode):
        raise PermissionError(f"{folder} is not private")
    return folder


def _write(path: Path, contents: bytes) -> None:
    """Another process that reads `path` meanwhile sees all of the contents or none."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{uuid.uuid4().hex}")
    try:
        draft.write_bytes(contents)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _ingredients(value: Any, seen: set[int]) -> Iterator[object]:
    """What Numba freezes into machine code: a kernel's options, bytecode, constants and callees."""
    if isinstance(value, FunctionType):
        if id(value) not in seen:
            seen.add(id(value))
            yield from _ingredients((value.__code__, value.__defaults__, *_referents(value)), seen)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, value.co_varnames
        yield from _ingredients(value.co_consts, seen)
    elif isinstance(value, tuple):
        yield type(value).__name__, len(value)
        for item in value:
            yield from _ingredients(item, seen)
    elif isinstance(value, np.ndarray):
        yield value.dtype.str, value.shape, value.tobytes()
    elif isinstance(value, set | frozenset):
        yield sorted(map(repr, value))
    elif isinstance(value, int | float | complex | str | bytes | np.generic | np.dtype | Type | None):
        yield value
    elif isinstance(value, type):
        yield value.__name__, getattr(value, "_fields", None)
    elif hasattr(value, "py_func"):
        yield from _ingredients(
            (*sorted(value.targetoptions.items()), getattr(value, "apart", None), value.py_func), seen
        )


def _referents(function: FunctionType) -> Iterator[Any]:
    """The globals and closed-over values that `function` names, also those reached as `module.name`."""
    names = sorted(_names(function.__code__))
    values = [function.__globals__[name] for name in names if name in function.__globals__]
    for value in values + [cell.cell_contents for cell in function.__closure__ or ()]:
        if not isinstance(value, ModuleType):
            yield value
        elif value.__name__.partition(".")[0] == function.__module__.partition(".")[0]:
            yield from (vars(value)[name] for name in names if name in vars(value))


def _names(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(c) for c in code.co_consts if isinstance(c, CodeType)))


def _short_hash(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:NAME_DIGITS]
