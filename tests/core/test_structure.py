"""The map in the docs is true, its rules hold, and the reference is complete."""

import ast
import graphlib
import re
from collections import Counter
from pathlib import Path

import sparsecon

PACKAGE = Path(sparsecon.__file__).parent
DOCS = Path(__file__).parents[2] / "docs"

#: The syntax of each module, by its path in the package, such as "solvers/nht".
TREES = {
    file.relative_to(PACKAGE).with_suffix("").as_posix(): ast.parse(file.read_text("utf-8"))
    for file in PACKAGE.rglob("*.py")
}


def layers():
    """The depth of each file or folder in the map's table."""
    rows = re.findall(r"^\|[^|]+\|( `[^|]+)\|", (DOCS / "contributing.md").read_text("utf-8"), re.M)
    return {name: depth for depth, row in enumerate(rows) for name in re.findall(r"`(\w+)", row)}


def imports(module):
    """The modules of the package that one imports, inside its functions too."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom) and node.level:
            source = [*module.split("/")[: -node.level], *filter(None, [node.module])]
            source = "/".join(source).replace(".", "/")
            for alias in node.names:
                places = f"{source}/{alias.name}", f"{source}/{alias.name}/__init__"
                places += source, f"{source}/__init__"
                yield next(place.lstrip("/") for place in places if place.lstrip("/") in TREES)


def libraries(module):
    """The other packages that a module imports, or imports from."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module


def test_imports_run_down_the_layers():
    depth, wrong = layers(), []
    assert set(depth) == {module.split("/")[0] for module in TREES} - {"__init__"}
    depth["__init__"] = -1
    for module in TREES:
        for other in imports(module):
            own, theirs = module.split("/")[0], other.split("/")[0]
            if depth[theirs] < depth[own] or {own, theirs} == {"losses", "solvers"}:
                wrong.append(f"{module} imports {other}")
    assert not wrong, "\n".join(wrong)


def test_no_modules_import_each_other_in_a_circle():
    order = graphlib.TopologicalSorter({module: set(imports(module)) for module in TREES})
    assert set(order.static_order()) == set(TREES)  # a CycleError names the circle


def is_own(attribute):
    return ast.unparse(attribute.value) in ("self", "cls", "super()")


def private_members(class_node, uses=(ast.Store, ast.Load, ast.Del)):
    names = set()
    for node in class_node.body:
        targets = getattr(node, "targets", [getattr(node, "target", node)])
        names |= {getattr(target, "id", getattr(target, "name", "")) for target in targets}
    attributes = (node for node in ast.walk(class_node) if isinstance(node, ast.Attribute))
    names |= {node.attr for node in attributes if is_own(node) and isinstance(node.ctx, uses)}
    return {name for name in names if name.startswith("_") and not name.endswith("__")}


def test_no_code_outside_a_class_uses_its_private_members():
    def classes(tree):
        return [node for node in ast.walk(tree) if isinstance(node, ast.ClassDef)]

    ours = [node for tree in TREES.values() for node in classes(tree)]
    private = {name for node in ours for name in private_members(node, ast.Store)}
    private -= {"_replace", "_fields", "_asdict"}  # public, on a NamedTuple
    wrong = []
    for module, tree in TREES.items():
        inside = {
            node: own for c in classes(tree) for own in [private_members(c)] for node in ast.walk(c)
        }
        for node in ast.walk(tree):
            if (
                isinstance(node, ast.Attribute)
                and node.attr in private
                and node.attr not in inside.get(node, ())
            ):
                wrong.append(f"{module}:{node.lineno} uses {ast.unparse(node)}")
    assert not wrong, "\n".join(wrong)


def test_only_one_folder_touches_the_insides_of_numba_and_llvm():
    insides = re.compile(r"(ctypes|llvmlite|numba)\b")
    outside = [module for module in TREES if not module.startswith("_jit/")]
    found = {
        (module, name) for module in outside for name in libraries(module) if insides.match(name)
    }
    assert found <= {("_util/threads", "numba")}  # for NUMBA_NUM_THREADS, a documented setting


def test_published_methods_use_only_the_plain_problem():
    published = re.compile(r"solvers/(_greedy/|_penalized/|_steps|nslr|iht)")
    internal = re.compile(r"_core/(workspace|working_set|evaluator)|solvers/_(search|proof)/|_jit/")
    wrong = []
    for module in filter(published.match, TREES):
        names = {node.id for node in ast.walk(TREES[module]) if isinstance(node, ast.Name)}
        wrong += [f"{module} uses {name}" for name in names & {"workspace_of"}]
        # `at_penalty` is a front door like `minimize`, and so makes the problem that it hands on.
        if module != "solvers/_penalized/base":
            wrong += [
                f"{module} imports {other}" for other in imports(module) if internal.match(other)
            ]
    assert not wrong, "\n".join(wrong)


#: Beside `_core/feasible/`, the files that may ask which kind of constraint there is.
NAMERS = {
    "total": r"_core/problem|solvers/_greedy/omp|solvers/_proof/(perspective_tree|admm|relaxation)",
    "min_abs": r"_core/(boundary|claims/support_bound)|solvers/_(proof/.*|search/shortlist)",
}


def test_only_a_few_files_name_a_kind_of_constraint():
    """All others ask the support rule and the values, and pass the user's arguments on unread."""
    found = {
        (node.attr, module)
        for module, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute) and node.attr in NAMERS
        if re.search(r"(values|rule|problem|region)$", ast.unparse(node.value))
        if not module.startswith("_core/feasible/")
    }
    assert found and not {each for each in found if not re.fullmatch(NAMERS[each[0]], each[1])}


def test_a_folder_can_be_taken_in_at_a_glance():
    files = Counter(
        module.rpartition("/")[0] for module in TREES if not module.endswith("__init__")
    )
    assert {folder: count for folder, count in files.items() if count > 16} == {}
    assert [
        folder for folder in files if not ast.get_docstring(TREES[f"{folder}/__init__".lstrip("/")])
    ] == []


def test_the_reference_lists_every_public_name():
    words = set(re.findall(r"[\w-]+", (DOCS / "api.md").read_text("utf-8")))
    public = [*sparsecon.__all__, *sparsecon.losses.__all__, *sparsecon.solvers.__all__]
    assert {*public, *sparsecon.Status} - words == set()
