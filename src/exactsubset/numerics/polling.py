"""`runtime.stopping.should_stop` from inside kernels, so that one long call cannot hide a limit."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from exactsubset.runtime import stopping

TICKS_BETWEEN_POLLS = 1e7


@intrinsic
def should_stop(_: Any) -> Any:
    """It takes the GIL, which lets signal handlers run. What they raise leaves the kernel."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        python = context.get_python_api(builder)
        held = python.gil_ensure()
        kind = ir.FunctionType(python.pyobj, [python.cstring])
        find = cgutils.get_or_insert_function(builder.module, kind, "PyImport_AddModule")
        name = context.insert_const_string(builder.module, stopping.__name__)
        answer = python.call_method(builder.call(find, [name]), stopping.should_stop.__name__)
        with builder.if_then(cgutils.is_null(builder, answer), likely=False):
            python.gil_release(held)
            context.call_conv.return_exc(builder)
        is_due = python.object_istrue(answer)
        python.decref(answer)
        python.gil_release(held)
        return builder.icmp_signed(">", is_due, is_due.type(0))

    return types.boolean(), generate
