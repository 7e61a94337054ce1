"""Numba's compiler, less the work that it repeats.

Numba optimizes each function and makes machine code of it, then does both again inside each caller.
Here that happens once, for the function that Python calls, with private copies of all it calls.
The LLVM code that Numba writes for a function is not changed.
"""

import dis
from functools import cached_property
from types import SimpleNamespace
from typing import Any

from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher


class Kernel(CPUDispatcher):  # type: ignore[misc]
    """A compiled function. Other compiled code calls a twin of it, which is only LLVM code."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        super().__init__(function, targetoptions=options, pipeline_class=_Compiler)

    @cached_property
    def _callee(self) -> Any:
        options = self.targetoptions | {"no_cpython_wrapper": True}
        return CPUDispatcher(self.py_func, targetoptions=options, pipeline_class=_Compiler)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Otherwise each constant argument would get a compilation of its own.
        return self._callee.get_call_template(tuple(map(types.unliteral, args)), kws)

    def get_overload(self, sig: Any) -> Any:
        return self._callee.get_overload(sig)


class _Compiler(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        state = self.state
        kind = _CalleeLibrary if state.flags.no_cpython_wrapper else _CallerLibrary
        state.library = kind(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        # An inlined loop is vectorized again at each call, and runs no faster for it.
        has_loop = any(op.opname == "FOR_ITER" for op in dis.get_instructions(state.func_id.func))
        state.library.is_never_inlined = has_loop and not state.flags.forceinline
        return super().define_pipelines()


class _CallerLibrary(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        """Makes the callees private, or the linker might use another kernel's copy of one."""
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr" and not function.name.startswith("NRT_"):
                function.linkage = "internal"
        super()._optimize_final_module()


class _CalleeLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Is neither optimized as a whole nor turned into machine code."""

    codegen = SimpleNamespace(set_env=lambda name, environment: None)
    is_never_inlined: bool

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions if self.is_never_inlined else ():
            if function.linkage.name == "external" and not function.is_declaration:
                function.add_function_attribute("noinline")

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0
