"""What a decorated function is: Numba's dispatcher, with our cache and the lean pipeline."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba import config, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from .._util.cached import cached_property
from .._util.clock import off_the_clock
from . import cache, notices
from .settings import LEAN


class Dispatcher(CPUDispatcher):
    """Python's calls and calls by address get a whole program, which is cached on disk."""

    def compile(self, signature: tuple[Any, ...]) -> Any:
        with off_the_clock(), global_compiler_lock:
            if signature not in self.overloads:
                name = cache.file_name(self, signature)
                if name and (program := cache.load(name, self.targetctx)):
                    self._adopt(program)
                else:
                    self._compile_anew(signature)
                    # Numba rereads the environment as it compiles, and may find other settings.
                    if name and name == cache.file_name(self, signature):
                        cache.save(name, self.overloads[signature])
            return self.overloads[signature].entry_point

    def _compile_anew(self, signature: tuple[Any, ...]) -> None:
        try:
            with notices.compiling(cache.cache_folder()), _collector_paused():
                if LEAN and (program := self.callee.as_program(signature, self.targetoptions)):
                    self._adopt(program)
                else:
                    super().compile(signature)
        except Exception as error:
            if config.DISABLE_JIT:  # ours are compiled regardless, but not all of Numba's
                message = f"Unset NUMBA_DISABLE_JIT: with it, {self.__name__} cannot be compiled."
                raise RuntimeError(message) from error
            raise

    def _adopt(self, program: Any) -> None:
        self.targetctx.insert_user_function(program.entry_point, program.fndesc, [program.library])
        self.add_overload(program)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Numba asks this about a call from compiled code, and then `get_overload`."""
        notices.report_progress(self.__name__)
        # It would compile the callee once more for every constant that it is called with.
        return CPUDispatcher.get_call_template(self.callee, tuple(map(types.unliteral, args)), kws)

    def get_overload(self, signature: Any) -> Any:
        return CPUDispatcher.get_overload(self.callee, signature)

    @cached_property
    def callee(self) -> Any:
        """The dispatcher that has this function's code for compiled callers."""
        if not LEAN:
            return self
        from .lean import Callee  # which a process with a filled cache never needs

        return Callee(self.py_func, **self.targetoptions)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """The compiler makes millions of objects, through which Python would search for cycles."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled and not gc.get_freeze_count():
            gc.freeze()  # and back, which makes them old without a search
            gc.unfreeze()
        if enabled:
            gc.enable()
