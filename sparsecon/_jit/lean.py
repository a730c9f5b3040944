"""The lean pipeline: Numba's compiler, without the work that kernels do not need.

Numba optimises every function and makes machine code of it, and then does both again inside each
caller. Here a callee stays a fragment of LLVM's language until a whole program is linked. Numba
also types every `+` anew, against dozens of candidates; here each question is answered once.

All this is done in subclasses, so other users of Numba in the process see no change. They rest on
Numba's private names, and so `settings.LEAN` admits them only on versions that were tested.
"""

import copy
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from types import BuiltinFunctionType
from typing import Any

from numba.core import compiler, errors, typed_passes, types, untyped_passes
from numba.core.compiler_machinery import PassManager
from numba.core.registry import CPUDispatcher
from numba.core.typing import Context
from numba.extending import models, register_model

from .programs import Fragment, link

_TYPING_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.RewriteSemanticConstants,
    untyped_passes.DeadBranchPrune,
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.InlineOverloads,
)
# To find the size of a type, Numba has LLVM parse a module.
_size_in = cache(lambda target: cache(target.get_abi_sizeof))


class Callee(CPUDispatcher):
    """A function as compiled code sees it. Python cannot call it."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        options |= dict(nopython=True, debug=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
        super().__init__(function, locals={}, targetoptions=options, pipeline_class=_Compiler)

    def add_overload(self, compiled: Any) -> None:
        # Callers look the code up by its entry point, for which a fragment stands in itself.
        if isinstance(library := compiled.library, Fragment):
            self.targetctx.insert_user_function(library, compiled.fndesc, [library])
            compiled = compiled._replace(entry_point=library)
        self.overloads[tuple(compiled.signature.args)] = compiled

    def as_program(self, signature: tuple[Any, ...], options: dict[str, Any]) -> Any:
        """Numba's record of machine code; None if the function needs Numba's own pipeline."""
        self.compile(signature)
        compiled = self.overloads[signature]
        return link(compiled, options) if isinstance(compiled.library, Fragment) else None


class _Passes(PassManager):
    _ENFORCING = False  # or every pass would be followed by an analysis of all the variables


class _Compiler(compiler.CompilerBase):
    def __init__(self, typing: Any, target: Any, library: Any, *setting: Any) -> None:
        self._as_given = typing, target, library, *setting
        args, returns, flags, hints = setting
        typing = _remembering(typing, flags.nrt, str(flags.fastmath), flags.error_model)
        target = target.subtarget(typing_context=typing, get_abi_sizeof=_size_in(target))
        library, flags = Fragment(target.codegen(), "fragment"), flags.copy()
        flags.no_compile = True
        super().__init__(typing, target, library, args, returns, flags, hints)

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        with suppress(Exception):  # a user's code may need another pass, as a closure does
            return super().compile_extra(function)
        return compiler.Compiler(*self._as_given).compile_extra(function)

    def define_pipelines(self) -> list[PassManager]:
        passes = _Passes("nopython")
        # This pass finds where each variable dies, which matters only if references are counted.
        lifetimes = [typed_passes.IRLegalization] if self.state.flags.nrt else []
        lowering = typed_passes.NativeLowering, typed_passes.NoPythonBackend
        for each in (*_TYPING_PASSES, *lifetimes, *lowering):
            passes.add_pass(each)
        passes.finalize()
        return [passes]


@cache
def _remembering(context: Context, *flags: Any) -> Context:
    """A view of the typing context, for each set of the flags that callees inherit."""
    view = copy.copy(context)
    view.__class__, view.functions = _Typing, {}
    view.refresh = context.refresh  # their tables are shared, and must hold Numba's own types
    return view


class _Typing(Context):
    def resolve_value_type(self, value: Any) -> Any:
        # Numba would first try `typeof`, which takes long to word its refusal.
        is_built_in = isinstance(value, BuiltinFunctionType) or value is range
        return (is_built_in and self._lookup_global(value)) or super().resolve_value_type(value)

    def _lookup_global(self, value: Any) -> Any:
        kind = super()._lookup_global(value)
        if type(kind) is not types.Function:
            return kind
        if (known := self.functions.get(id(kind))) is None:
            known = self.functions[id(kind)] = kind, _Function([*map(_as_callee, kind.templates)])
        return known[1]


def _as_callee(template: Any) -> Any:
    """Numba writes `np.empty`, `min` and much else in Python. Those become fragments too."""
    if not hasattr(template, "_jit_options"):
        return template
    own: dict[str, Any] = {"_impl_cache": {}, "_compiled_overloads": {}}
    own["_get_jit_decorator"] = lambda _: lambda **options: partial(Callee, **options)
    return type(template)(template.__name__, (template,), own)


class _Function(types.Function):
    """One of Numba's own functions or operators, which remembers how it typed each call."""

    def __init__(self, templates: list[Any]) -> None:
        super().__init__(templates)
        self._answers: dict[Any, Any] = {}

    def get_call_type(self, context: Context, args: Any, kws: Any) -> Any:
        question = tuple(args), tuple(dict(kws).items())
        if question not in self._answers:
            try:
                self._answers[question] = super().get_call_type(context, args, kws)
            except errors.TypingError:
                self._answers[question] = None
        if (answer := self._answers[question]) is None:
            raise errors.TypingError("", highlighting=False)  # Numba's own pipeline will say why
        return answer


register_model(_Function)(models.OpaqueModel)
