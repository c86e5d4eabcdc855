"""The rules that the book's page on architecture states."""

import ast
import sys
from collections import defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import pygames
from pygames import choice
from pygames.papers import aguirregabiria_mira as paper

PACKAGE = Path(pygames.__file__).parent
FAMILIES = ["choice", "free_entry", "investment", "turnover"]
LAYERS = {"textbook": -1, "core": 0, "data": 1, "datasets": 2, "papers": 4, "plots": 4}
LAYERS |= dict.fromkeys(FAMILIES, 3)
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): ast.parse(path.read_bytes())
    for path in sorted(PACKAGE.rglob("*.py"))
}
# Classes that do the same job in each family that has one.
SHARED_NAMES = {
    "Bellman",
    "Counterfactual",
    "Equilibrium",
    "Model",
    "ModelPrimitives",
    "Options",
    "Problem",
    "Profit",
    "PseudoLikelihood",
    "Sample",
    "StateSpace",
    "Transition",
}


def nodes(module, kind):
    return [node for node in ast.walk(MODULES[module]) if isinstance(node, kind)]


def imported(module):
    """The package's modules that it imports, at its top or inside a function."""
    for node in nodes(module, ast.ImportFrom):
        if node.module.partition(".")[0] == "pygames":
            for name in (f"{node.module}.{each.name}" for each in node.names):
                yield name if name in MODULES or f"{name}.__init__" in MODULES else node.module


def test_imports_run_one_way():
    for module in MODULES:
        if (own := module.split(".")[1]) in LAYERS:
            for other in (name.split(".")[1] for name in imported(module)):
                assert other == own or LAYERS[other] < LAYERS[own], f"{module} imports {other}"


def test_no_modules_import_each_other():
    assert list(TopologicalSorter({name: imported(name) for name in MODULES}).static_order())


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_has_the_same_files(family):
    jobs = "model transition bellman equilibrium simulation sample estimation doubts fit"
    names = [*jobs.split(), "estimators.__init__", "_fast.__init__"]
    assert [name for name in names if f"pygames.{family}.{name}" not in MODULES] == []


def test_a_family_compiles_only_in_its_fast_folder():
    for module in MODULES:
        if module.split(".")[1] in FAMILIES and "_fast" not in module:
            used = {each.name for node in nodes(module, ast.Import) for each in node.names}
            for node in nodes(module, ast.ImportFrom):
                used |= {node.module.partition(".")[0], *(each.name for each in node.names)}
            assert not used & {"numba", "kernel", "compiled"}, module


def test_no_module_reads_the_private_fields_of_another():
    def defined(module):
        names = {node.name for node in nodes(module, ast.FunctionDef)}
        names |= {node.id for node in nodes(module, ast.Name) if isinstance(node.ctx, ast.Store)}
        return names | {
            a.attr for a in nodes(module, ast.Attribute) if isinstance(a.ctx, ast.Store)
        }

    ours = {module: defined(module) for module in MODULES}
    anywhere = set().union(*ours.values())
    reached = [
        f"{module}: {ast.unparse(node)}"
        for module in MODULES
        for node in nodes(module, ast.Attribute)
        if node.attr.startswith("_") and not node.attr.endswith("__")
        if node.attr in anywhere - ours[module] and ast.unparse(node.value) not in ("self", "cls")
    ]
    assert reached == []


def test_unrelated_classes_have_different_names():
    owners = defaultdict(list)
    for module in MODULES:
        for node in nodes(module, ast.ClassDef):
            if not node.name.startswith("_") and ".textbook." not in module:
                owners[node.name].append(module)
    assert {k: v for k, v in owners.items() if len(v) > 1 and k not in SHARED_NAMES} == {}


def test_each_module_opens_with_one_whole_sentence():
    first_lines = {
        name: (ast.get_docstring(tree) or "").split("\n") for name, tree in MODULES.items()
    }
    assert [name for name, lines in first_lines.items() if not lines[0].endswith(".")] == []


def test_an_npl_fit_passes_through_a_dozen_of_the_family_s_files():
    game, truth = paper.game(), paper.params(2)
    panel = choice.simulate(choice.solve(game, truth), markets=2000, periods=5, seed=0)
    files = set()
    sys.setprofile(lambda frame, event, argument: files.add(Path(frame.f_code.co_filename)))
    try:
        choice.estimate(game, panel, "npl")
    finally:
        sys.setprofile(None)
    assert 5 < len([path for path in files if path.is_relative_to(PACKAGE / "choice")]) <= 12
