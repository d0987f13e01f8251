"""The one place that says how kernels are compiled.

Left to itself, Numba optimises every callee three times and turns it into machine code, once for each
constant that it is passed, and then does it all again inside each caller. Here a callee is only
translated, and the kernel that Python calls is optimised once, as a whole. That shortens the
first compile by a third.

Only the passes that plain code needs are run. So a kernel has no closure or comprehension, and writes loops,
not array expressions. It squares by `** 2.0`, which becomes one product, where `** 2` would compile a routine
of its own.
"""

from __future__ import annotations

from collections.abc import Callable
from types import FunctionType
from typing import Any, TypeVar, cast

from numba import typeof, types
from numba.core import compiler, typed_passes, typing, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_machinery import PassManager
from numba.core.registry import CPUDispatcher

from clubchapo.kernels.cache import KernelCache
from clubchapo.kernels.compiler_patch import patched_compiler
from clubchapo.kernels.primitives import BUILTINS

Function = TypeVar("Function", bound=Callable[..., Any])

REORDERED = {"reassoc", "contract", "nsz"}
PASSES = (
    *(untyped_passes.TranslateByteCode, untyped_passes.FixupArgs, untyped_passes.IRProcessing),
    *(untyped_passes.ReconstructSSA, typed_passes.NopythonTypeInference, typed_passes.PreLowerStripPhis),
    *(typed_passes.IRLegalization, typed_passes.AnnotateTypes),
    *(typed_passes.NativeLowering, typed_passes.NoPythonBackend),
)


def kernel(function: Function) -> Function:
    """Compiles `function` on first use, cached on disk and running without the GIL."""
    return _compiled(function, fastmath=False)


def summing_kernel(function: Function) -> Function:
    """As `kernel`, but sums may be reordered, so that they run in vector registers."""
    return _compiled(function, fastmath=REORDERED)


def inner_kernel(function: Function) -> Function:
    """A kernel that neither makes nor returns an array.

    It needs no reference counts, so it is quicker to compile and to call.
    """
    return _compiled(function, fastmath=False, counted=False)


def inlined_kernel(function: Function) -> Function:
    """An `inner_kernel` so small that it is always copied into its callers."""
    return _compiled(function, fastmath=False, counted=False, inlined=True)


def inner_summing_kernel(function: Function) -> Function:
    """Both a `lane_kernel` and a `summing_kernel`."""
    return _compiled(function, fastmath=REORDERED, counted=False, apart=True)


def lane_kernel(function: Function) -> Function:
    """An `inner_kernel` whose callers promise that what it writes it reaches through no other argument.

    Its loops can then run in vector registers with no check that the arrays overlap.
    """
    return _compiled(function, fastmath=False, counted=False, apart=True)


def kernel_type(value: object) -> Any:
    """The type that a value has in a kernel."""
    return typeof(value)


class Entry:
    """A kernel whose every `call` has the types of the first, and arrays that are contiguous in C's order.

    It skips Numba's search for the code that fits the arguments, which can cost more than the kernel.
    """

    __slots__ = ("call",)
    call: Callable[..., Any]

    def __init__(self, function: Callable[..., Any]) -> None:
        def first(*arguments: Any) -> Any:
            self.call = cast(_Kernel, function).compile(tuple(map(typeof, arguments)))
            return self.call(*arguments)

        self.call = first


class _Whole(JITCodeLibrary):  # type: ignore[misc]
    """The code of a kernel with all its callees."""

    def finalize(self) -> None:
        """A function is linked only if it is called by then, so each callee must come after its callers."""
        self._linking_libraries = [*reversed(_callees_first(self._linking_libraries, {}))]  # type: ignore[has-type]
        super().finalize()

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class _Part(_Whole):
    """The code of a callee, which is only ever linked into its callers."""

    def finalize(self) -> None:
        """Linking and optimising are left to the caller."""
        self._finalized = True


def _callees_first(libraries: list[Any], found: dict[Any, None]) -> dict[Any, None]:
    for library in libraries:
        if library not in found:
            _callees_first(library._linking_libraries if isinstance(library, _Part) else [], found)
            found[library] = None
    return found


class _Pipeline(compiler.Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> list[PassManager]:
        passes = PassManager("kernel")
        for one in PASSES:
            passes.add_pass(one, one.name())
        passes.finalize()
        return [passes]

    def compile_extra(self, function: Any) -> Any:
        kind = _Part if self.state.flags.no_compile else _Whole
        self.state.library = kind(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        names = function.__globals__ | BUILTINS
        return super().compile_extra(
            FunctionType(function.__code__, names, None, function.__defaults__, function.__closure__)
        )


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    def __init__(self, function: Any, options: dict[str, Any], apart: bool) -> None:
        super().__init__(function, targetoptions=options, pipeline_class=_Pipeline)
        self._cache = KernelCache(self)
        self.apart = apart
        self._parts: dict[tuple[Any, ...], Any] = {}

    def compile(self, signature: Any) -> Any:
        with patched_compiler():
            return super().compile(signature)

    def get_call_template(self, arguments: Any, named: Any) -> Any:
        """Numba asks this when it meets a call from another kernel."""
        parameters, arguments = self._compiler.fold_argument_types(arguments, named)
        arguments = tuple(map(types.unliteral, arguments))
        if arguments not in self._parts:
            self._parts[arguments] = self._translate(arguments)
        signatures = [self._parts[arguments].signature]
        return (
            typing.make_concrete_template(self.__name__, self.py_func, signatures),
            parameters,
            arguments,
            {},
        )

    def get_overload(self, arguments: Any) -> Any:
        """The key under which `_translate` has filed the callee."""
        return self._parts[tuple(arguments)].fndesc

    def _translate(self, arguments: tuple[Any, ...]) -> Any:
        flags = self.targetdescr.options.parse_as_flags(compiler.Flags(), self.targetoptions)
        flags.no_compile = flags.no_cpython_wrapper = True
        flags.noalias = self.apart
        part = compiler.compile_extra(
            self.typingctx, self.targetctx, self.py_func, arguments, None, flags, {}, pipeline_class=_Pipeline
        )
        self.targetctx.insert_user_function(part.fndesc, part.fndesc, [part.library])
        return part


def _compiled(
    function: Function,
    fastmath: bool | set[str],
    counted: bool = True,
    apart: bool = False,
    inlined: bool = False,
) -> Function:
    # These are always given: left out, a callee would inherit them from whichever caller compiled first.
    options = {"error_model": "numpy", "fastmath": fastmath, "_nrt": counted, "forceinline": inlined}
    options |= dict.fromkeys(("nopython", "nogil", "no_cfunc_wrapper", "no_rewrites"), True)
    return cast(Function, _Kernel(function, options, apart))
