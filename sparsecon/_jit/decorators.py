"""The decorators that compile a function. All release the GIL and cache on disk."""

from collections.abc import Callable
from typing import Any, TypeVar

from numba import types

from .dispatcher import Dispatcher
from .settings import LEAN

Function = TypeVar("Function", bound=Callable[..., Any])
Outcome = TypeVar("Outcome")


def _decorator(**special: Any) -> Callable[[Function], Function]:
    options = {"nopython": True, "nogil": True, "error_model": "numpy", "fastmath": False}
    options |= {"no_cfunc_wrapper": True, "no_cpython_wrapper": True} | special
    if not LEAN:
        del options["_nrt"]  # a private option; without it, all functions count references
    return lambda function: Dispatcher(function, targetoptions=dict(options))


# Reordered sums vectorise. NaN and infinity keep their meaning, which full fastmath would lose.
_REORDER = {"reassoc", "contract", "nsz"}

#: Called from Python, or from compiled code.
entry = _decorator(no_cpython_wrapper=False, fastmath=_REORDER, _nrt=True)
#: Called from compiled code only. It becomes machine code only as a part of its callers.
kernel = _decorator(fastmath=_REORDER, _nrt=True)
#: A kernel that makes no new array, and so is spared the counting of references. For that
#: reason it may return a view only to another of its kind.
in_place = _decorator(fastmath=_REORDER, _nrt=False)
in_place_entry = _decorator(no_cpython_wrapper=False, fastmath=_REORDER, _nrt=False)
#: Scalar mathematics, evaluated in the order written and merged into the caller's loop.
scalar = _decorator(forceinline=True, fastmath={"contract"}, _nrt=True)
#: The same for a family's code, which rounds as Python does and checks its indices.
checked_scalar = _decorator(forceinline=True, _nrt=True, boundscheck=True)
#: Called through its address. It takes one address, returns a float, and must not raise.
operation = _decorator(no_cfunc_wrapper=False, fastmath=_REORDER, _nrt=False)


def address_of(function: Any) -> int:
    """Where the code of an `operation` lies in this process, for `memory.call`."""
    if not hasattr(function, "address"):
        function.compile((types.int64,))
        compiled = function.overloads[(types.int64,)]
        name = compiled.fndesc.llvm_cfunc_wrapper_name
        function.address = compiled.library.get_pointer_to_function(name)
    return function.address


def interruptibly(function: Callable[..., Outcome], *arguments: Any) -> Outcome:
    """Call a compiled function that returns a tuple of arrays.

    Numba runs Python code to hand those over, and turns a pending Ctrl-C into a SystemError.
    """
    try:
        return function(*arguments)
    except SystemError as error:
        cause: BaseException = error
        while isinstance(cause, SystemError) and cause.__cause__:
            cause = cause.__cause__
        raise cause from None
