import ast
import collections
import graphlib
import re

import pytest
from epiphase.models import catalog
from support import ROOT

FORBIDDEN = {
    "models": {"numba", "llvmlite", "panel", "bokeh", "holoviews", "datashader", "compute", "app"},
    "compute": {"panel", "bokeh", "holoviews", "datashader", "matplotlib", "app"},
}


def sources(package):
    return [(path, ast.parse(path.read_text(encoding="utf-8"))) for path in (ROOT / package).rglob("*.py")]


def imported(path, tree):
    """Top-level libraries, and the project's own packages, that a file imports."""
    depth = len(path.relative_to(ROOT).parts)
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level in (0, depth):
            yield from [node.module.split(".")[0]] if node.module else [alias.name for alias in node.names]


@pytest.mark.parametrize("package", FORBIDDEN)
def test_imports_run_one_way(package):
    used = {name for path, tree in sources(package) for name in imported(path, tree)}
    assert "numpy" in used and ("models" in used) == (package == "compute")
    assert not used & (FORBIDDEN[package] | {"epiphase"})


def imported_files(path, tree):
    """The project's files that a file imports anywhere, also inside functions or for type checking."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.level:
            module = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for alias in node.names:
                candidates = (module / alias.name, module)
                files = [file for stem in candidates for file in (stem.with_suffix(".py"), stem / "__init__.py")]
                yield from [file for file in files if file.is_file()][:1]


@pytest.mark.parametrize("package", ["app", "compute", "models"])
def test_no_imports_run_in_a_circle(package):
    imports = {path: set(imported_files(path, tree)) for path, tree in sources(package)}
    assert sum(map(len, imports.values())) > len(imports)
    graphlib.TopologicalSorter(imports).prepare()  # its CycleError lists the circle


def test_analyses_and_kernels_do_not_import_the_scheduler():
    outside = [(path, tree) for path, tree in sources("compute") if "jobs" not in path.relative_to(ROOT).parts]
    modules = [node.module or "" for _, tree in outside for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    assert "common.execution" in modules and not [name for name in modules if "jobs" in name.split(".")]


def test_no_job_for_a_worker_is_defined_beside_the_page():
    """A worker would take no job for a second or two, while it imported Panel."""
    homes = {path.parent.name for path, _ in sources("app") if "durable=True" in path.read_text(encoding="utf-8")}
    assert "pictures" in homes and "page" not in homes


def test_no_analysis_can_pause_under_the_lock_of_a_cached_property():
    imports = [node for _, tree in sources("compute") for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    origins = {node.module for node in imports for alias in node.names if alias.name == "cached_property"}
    assert origins == {"common.caching"}


@pytest.mark.parametrize("package", ["compute", "app"])
def test_no_model_is_known_by_name(package):
    texts = [node.value for _, tree in sources(package) for node in ast.walk(tree) if isinstance(node, ast.Constant)]
    assert len(texts) > 100 and not set(catalog()) & set(texts)


def test_analyses_and_pictures_ask_the_kind_and_never_the_file():
    askers = {
        path.relative_to(ROOT).parts[:2]
        for package in ("compute", "app")
        for path, _ in sources(package)
        if re.search(r'\.kind [=!]= "(flow|map)"', path.read_text(encoding="utf-8"))
    }
    assert askers == {("compute", "dynamics"), ("compute", "kernels")}


def test_no_two_classes_share_a_name():
    trees = [tree for package in ("models", "compute", "app") for _, tree in sources(package)]
    names = collections.Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert len(names) > 100 and not [name for name, count in names.items() if count > 1]


def test_only_generated_source_is_ever_run():
    calls = {
        (path.name, name)
        for package in ("models", "compute", "app")
        for path, _ in sources(package)
        for name in re.findall(
            r"(?<![\w.])(eval|exec)\(|(sympify|parse_expr\b|lambdify)", path.read_text(encoding="utf-8")
        )
    }
    assert calls == {("store.py", ("exec", ""))}


def test_only_the_hooks_use_private_attributes_of_other_objects():
    documented = {"_replace", "_asdict", "_fields", "_exit"}  # of named tuples and os
    users = {
        path.name
        for path, tree in sources("app")
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr) and node.attr not in documented
        if not (isinstance(node.value, ast.Name) and node.value.id == "self")
    }
    assert users == {"bokeh_hooks.py"}
