"""How this process compiles. It is decided here, at import, before anything is compiled."""

import os
import re
from typing import Any

import llvmlite
import numba
from numba import config
from numba.core.registry import cpu_target

#: The releases of Numba on which the lean pipeline has been tested; see docs/contributing.md.
TESTED = ("0.61", "0.62", "0.63", "0.64", "0.65", "0.66", "0.67", "0.68")
# The lean pipeline would crash, and not merely fail, if a patched Numba lacked one of these.
_LIBRARY_MEMBERS = "_get_module_for_linking", "_linking_libraries", "_optimize_final_module"
# Those of Numba's settings that change the machine code.
_SHAPE_THE_CODE = """BOUNDSCHECK DEBUGINFO_DEFAULT DEBUG_JIT DEBUG_NRT EXTEND_VARIABLE_LIFETIMES OPT
    LLVM_REFPRUNE_FLAGS LLVM_REFPRUNE_PASS LOOP_VECTORIZE SLP_VECTORIZE USING_SVML"""

_CODEGEN = cpu_target.target_context.codegen()
#: Whether the lean pipeline is used. If not, every function goes through Numba's own.
LEAN = (
    os.environ.get("SPARSECON_LEAN_COMPILER") != "0"
    and re.sub(r"\.\d+$", "", numba.__version__) in TESTED
    and not config.DEBUGINFO_DEFAULT
    and hasattr(cpu_target.options, "_nrt")
    and all(hasattr(_CODEGEN.create_library("probe"), name) for name in _LIBRARY_MEMBERS)
)


def all_that_shapes_code() -> tuple[Any, ...]:
    """The compiler, its settings and the processor that it compiles for."""
    chosen = [repr(getattr(config, name, None)) for name in _SHAPE_THE_CODE.split()]
    return numba.__version__, llvmlite.__version__, LEAN, chosen, _CODEGEN.magic_tuple()
