"""Imports run one way, without cycles; private names stay private; class names are distinct."""

import ast
from collections import Counter, defaultdict
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import ctrlstruct as cs

PACKAGE = Path(cs.__file__).parent
LAYERS = ["__main__", "cli", "__init__", "files", "placement", "structure", "core", "model"]
LAYERS += ["plotting", "algorithms", "support"]
MODULES = {path.relative_to(PACKAGE).with_suffix("").parts: path for path in PACKAGE.rglob("*.py")}


@cache
def nodes(module):
    return list(ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))))


def imports():
    for module in MODULES:
        for node in nodes(module):
            if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "ctrlstruct":
                source = tuple(node.module.split(".")[1:])
                targets = {source, *((*source, alias.name) for alias in node.names)}
                yield from ((module, target) for target in targets & MODULES.keys())


def test_imports_run_down_the_layers():
    for module, target in imports():
        assert LAYERS.index(module[0]) <= LAYERS.index(target[0]), (module, target)


def test_the_files_and_folders_within_a_folder_form_no_cycle():
    needs = defaultdict(set)
    for module, target in imports():
        depth = next(k for k, (a, b) in enumerate(zip(module, target, strict=False), 1) if a != b)
        needs[module[:depth]].add(target[:depth])
    assert set(TopologicalSorter(needs).static_order()) >= needs.keys() > {("model", "adapters")}


def test_files_need_only_the_model():
    for module, target in imports():
        assert module[0] != "files" or target[0] in ("files", "model", "support"), (module, target)


def test_every_folder_of_tests_mirrors_one_of_the_package():
    tests = Path(__file__).parent
    folders = {path.parent.relative_to(tests) for path in tests.rglob("test_*.py")}
    assert {folder.name for folder in folders if not (PACKAGE / folder).is_dir()} == {"benchmarks"}


def private_names(module):
    """Yield each private name in a module, and whether the module defines or inherits it."""
    for node in nodes(module):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            name, is_own = node.name, True
        elif isinstance(node, ast.Name):
            name, is_own = node.id, isinstance(node.ctx, ast.Store)
        elif isinstance(node, ast.Attribute):
            name, is_own = node.attr, ast.unparse(node.value) in ("self", "cls", "super()")
        elif isinstance(node, ast.alias):
            name, is_own = node.name, False
        else:
            continue
        if name.startswith("_") and not name.endswith("_"):
            yield name, is_own


def test_no_module_uses_the_private_names_of_another():
    found = {module: set(private_names(module)) for module in MODULES}
    ours = {name for names in found.values() for name, is_own in names if is_own}
    ours -= {"_replace", "_asdict", "_cache"}  # of named tuples, and of Numba
    foreign = [
        ("/".join(module), name)
        for module, names in found.items()
        for name, _ in sorted(names)
        if name in ours and (name, True) not in names
    ]
    assert foreign == []


def test_no_two_classes_share_a_name():
    every = (node for module in MODULES for node in nodes(module))
    times = Counter(node.name for node in every if isinstance(node, ast.ClassDef))
    assert [name for name in times if times[name] > 1] == []
