"""Numba's compiler, without the work that it would do twice.

Left to itself, Numba optimises each subroutine and turns it into machine code, and then does both
again inside every caller, at every depth. Here a subroutine stays as it was lowered until a kernel
links it in, so each kernel is optimised once, as a whole.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite.binding import Linkage
from numba.core import compiler, ir
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_machinery import register_pass
from numba.core.registry import CPUDispatcher
from numba.core.typed_passes import NopythonTypeInference
from numba.core.types.functions import BaseFunction
from numba.core.types.misc import unliteral

_signatures: dict[tuple[Any, ...], Any] = {}


class _KernelLibrary(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Only counts of references have to go early, or they would keep loops from vectorising."""
        module.data_layout = self._codegen._data_layout
        if any(function.name == "NRT_incref" for function in module.functions):
            super()._optimize_functions(module)

    def _optimize_final_module(self) -> None:
        # A private subroutine can lose its unused arguments, and the loader cannot swap in another
        # kernel's copy of it, which may fuse other products.
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal
        passes = self._codegen._module_pass_manager()
        if isinstance(passes, tuple):  # with their builder, since Numba 0.62
            passes[0].run(self._final_module, passes[1])
        else:
            passes.run(self._final_module)


class _SubroutineLibrary(_KernelLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


@register_pass(mutates_CFG=True, analysis_only=False)
class _TypeInference(NopythonTypeInference):
    _name = "exactsubset_type_inference"

    def run_pass(self, state: Any) -> Any:
        _fix_constant_indices(state.func_ir)
        return super().run_pass(state)


class KernelCompiler(compiler.Compiler):
    library: type = _KernelLibrary

    def define_pipelines(self) -> Any:
        state = self.state
        state.library = self.library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [
            (_TypeInference if step is NopythonTypeInference else step, description)
            for step, description in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]


class SubroutineCompiler(KernelCompiler):
    library = _SubroutineLibrary

    def define_pipelines(self) -> Any:
        self.state.flags.no_compile = True
        return super().define_pipelines()


class Subroutine(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Numba would compile it again for each constant that is passed to it."""
        plain = {name: unliteral(kind) for name, kind in dict(kws).items()}
        return super().get_call_template(tuple(map(unliteral, args)), plain)

    def add_overload(self, result: Any) -> None:
        """It has no machine code, and so no entry point for Numba to know it by."""
        key = object()
        self.targetctx.insert_user_function(key, result.fndesc, [result.library])
        self.overloads[tuple(result.signature.args)] = result._replace(entry_point=key)


def _fix_constant_indices(function: Any) -> None:
    """Numba would compile a function of its own for each `pair[0]`."""
    for block in function.blocks.values():
        constants = {}
        for statement in block.find_insts(ir.Assign):
            value = statement.value
            if isinstance(value, ir.Const | ir.Global) and type(value.value) is int:
                if statement.target.is_temp:
                    constants[statement.target.name] = value.value
            elif getattr(value, "op", None) == "getitem" and value.index.name in constants:
                index = constants[value.index.name]
                statement.value = ir.Expr.static_getitem(value.value, index, value.index, value.loc)


@contextmanager
def remembering_operators() -> Iterator[None]:
    """Numba tries every overload of `a[i]` or `a + b` anew each time, which takes a fifth of all.

    The caller holds Numba's compiler lock, so no other code is compiled meanwhile.
    """
    functions: Any = BaseFunction
    resolve = functions.get_call_type

    def remembered(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
        key = function, context, *arguments
        if not keywords and key in _signatures:
            return _signatures[key]
        found = resolve(function, context, arguments, keywords)
        # One that is written in Python is compiled under its caller's options, so it may differ.
        if found and not keywords and function.get_impl_key(found) is function.typing_key:
            _signatures[key] = found
        return found

    try:
        functions.get_call_type = remembered
        yield
    finally:
        functions.get_call_type = resolve
