"""The lean pipeline's way to machine code: fragments are linked first, and optimised once."""

import copy
from typing import Any

from llvmlite import binding, ir
from numba.core.codegen import JITCodeLibrary
from numba.core.environment import Environment
from numba.core.runtime import rtsys

_WITHOUT_EFFECT = ir.ExtractValue, ir.InsertValue, ir.LoadInstr, ir.GEPInstr


class _Unoptimized(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self.codegen._data_layout


class Fragment(_Unoptimized):
    """One function, as yet neither joined to its callees nor optimised."""

    def add_ir_module(self, module: Any) -> None:
        _drop_unused(blocks := [b for function in module.functions for b in function.blocks])
        super().add_ir_module(module)
        for block in blocks:  # these lie in cycles, which Python would be slow to collect
            block.instructions.clear()

    def finalize(self) -> None:
        self._finalized = True

    def with_callees(self, module: Any = None) -> Any:
        """A new module of LLVM's with this function and all that it calls."""
        module = (module or self._final_module).clone()
        # LLVM takes from each only what is called so far, so callers must come first.
        for library in reversed(self.callees({})):
            module.link_in(JITCodeLibrary._get_module_for_linking(library), preserve=True)
        return module

    def callees(self, found: dict[Any, None]) -> dict[Any, None]:
        """Add the libraries that this one needs, each after those that it needs itself."""
        for library in self._linking_libraries:
            if library not in found:
                if isinstance(library, Fragment):
                    library.callees(found)
                found[library] = None
        return found

    def _get_module_for_linking(self) -> Any:
        """For a caller that Numba compiles in its usual way."""
        return self.with_callees(super()._get_module_for_linking())


def _drop_unused(blocks: list[Any]) -> None:
    """LLVM gets its language as text, so it pays not to write what it would only delete."""
    pending = [i for block in blocks for i in block.instructions if type(i) not in _WITHOUT_EFFECT]
    used = set(map(id, pending))
    while pending:
        each = pending.pop()
        for operand in (*each.operands, *(value for value, _ in getattr(each, "incomings", ()))):
            if type(operand) in _WITHOUT_EFFECT and id(operand) not in used:
                used.add(id(operand))
                pending.append(operand)
    for block in blocks:
        block.instructions = [each for each in block.instructions if id(each) in used]


class _Program(_Unoptimized):
    unrolled = True

    def take(self, fragment: Fragment, name: str, new_name: str) -> None:
        module = fragment.with_callees()
        module.get_function(name).name = new_name
        # Loading a function's environment imports its module, so let LLVM drop the unused ones.
        for variable in module.global_variables:
            if variable.linkage == binding.Linkage.common:
                variable.linkage = binding.Linkage.linkonce_any
        self.add_llvm_module(module)

    def add_ir_module(self, module: Any) -> None:
        # A wrapper for Python is often longer than its function, and takes no time to run.
        for function in module.functions:
            if function.name.startswith("_ZN7cpython"):
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        # Level 3 and interleaved loops take longer to compile, and were measured to run no faster.
        tuning = binding.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_vectorization, tuning.loop_interleaving = True, False
        tuning.loop_unrolling = self.unrolled
        # References are pruned before as well, since a loop that counts them is not vectorised.
        before = binding.create_new_module_pass_manager()
        for name in ("sroa", "simplify_cfg", "instruction_combine", "refprune"):
            getattr(before, f"add_{name}_pass", lambda: None)()  # llvmlite 0.44 lacks the first
        before.run(self._final_module, binding.create_pass_builder(self.codegen._tm, tuning))
        builder = binding.create_pass_builder(self.codegen._tm, tuning)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)


def link(compiled: Any, options: dict[str, Any]) -> Any:
    """Numba's record of a fragment, made into that of a program."""
    context, description = compiled.target_context, copy.copy(compiled.fndesc)
    # Other programs hold the fragment too, and Numba finds code and constants by name.
    description.mangled_name += "_program"
    description.env_name += "_program"
    environment = Environment.from_fndesc(description)
    program = _Program(context.codegen(), description.qualname)
    # Unrolling adds a third to the time here, and made no solver faster. The passes keep it.
    program.unrolled = not options["_nrt"]
    program.enable_object_caching()
    program.take(compiled.library, compiled.fndesc.mangled_name, description.mangled_name)
    declarations = context.create_module("environment")
    context.declare_env_global(declarations, description.env_name)
    program.add_ir_module(declarations)
    program.add_linking_library(rtsys.library)  # the wrappers count references
    parts = program, description, environment, compiled.call_helper
    with context.push_code_library(program):
        if not options["no_cpython_wrapper"]:
            context.create_cpython_wrapper(*parts, release_gil=True)
        if not options["no_cfunc_wrapper"]:
            context.create_cfunc_wrapper(*parts)
    entry_point = context.get_executable(program, description, environment)
    compiled = compiled._replace(
        library=program, fndesc=description, environment=environment, entry_point=entry_point
    )
    for other in compiled._find_referenced_environments():  # `print` needs its caller's
        program.codegen.set_env(other.env_name, other)
    return compiled
