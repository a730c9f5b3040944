"""The module names in pickles: those that earlier releases wrote, and those that are written now.

Whatever a user may have stored must open in every later version. So a class that moves leaves
its old module here, and a new field has a default on its class.
"""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import FunctionType
from typing import Any

#: Old modules, and where their classes and public functions are now.
MOVED = {
    "_constraint": "_core.feasible",
    "_criteria": "_paths.criteria",
    "_minimize": "_run.minimize",
    "_path": "_paths.path",
    "_problem": "_core.problem",
    "_protocol": "_core.protocol",
    "_result": "_core.result",
    "_stationarity": "_core.stationarity",
    "_status": "_core.status",
    "_working_set": "_core.working_set",
    "losses._check": "losses._checking.check",
    "losses._column_cache": "_data.column_cache",
    "losses._dask": "_data.dask",
    "losses._glm": "losses._linear.glm",
    "losses._glm_point": "losses._linear.point",
    "losses._linear_model": "losses._linear.model",
    "losses._matrix": "_data.matrix",
    "solvers.apg": "solvers._penalized.apg",
    "solvers.gist": "solvers._penalized.gist",
    "solvers.gpgn": "solvers._greedy.gpgn",
    "solvers.grasp": "solvers._greedy.grasp",
    "solvers.htp": "solvers._greedy.htp",
    "solvers.irls_lars": "solvers._penalized.irls_lars",
    "solvers.ntgp": "solvers._greedy.ntgp",
    "solvers.omp": "solvers._greedy.omp",
    "solvers.slep": "solvers._penalized.slep",
}


class _OldModules:
    """An entry for the end of `sys.meta_path`, which Python asks only about missing modules."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        if package != __package__ or old not in MOVED:
            return None
        return ModuleSpec(name, self, loader_state=MOVED[old])  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: Any) -> None:
        home = f"{__package__}.{module.__spec__.loader_state}"
        sys.modules[module.__name__] = import_module(home)


sys.meta_path.append(_OldModules())


class _Home(str):
    """The name of the module that defines a public thing. It pickles as the public module's.

    A plain public `__module__` would hide the source from `inspect` and from `doctest`.
    """

    public: str

    def __reduce__(self) -> tuple[Callable[[str], str], tuple[str]]:
        return str, (self.public,)


def pickle_as_members(module: str) -> None:
    """Let pickles of the classes and functions in a module's `__all__` name that module."""
    members = vars(sys.modules[module])
    for name in members["__all__"]:
        if isinstance(thing := members[name], type | FunctionType):
            # From Python 3.13 on, a new module makes a class forget the line where it begins.
            line = vars(thing).get("__firstlineno__")
            thing.__module__ = home = _Home(thing.__module__)
            home.public = module
            if line is not None:
                thing.__firstlineno__ = line  # type: ignore[union-attr]
