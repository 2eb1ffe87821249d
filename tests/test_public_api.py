"""The public interface is documented, the layers hold, and importing has no side effects."""

import ast
import dataclasses
import functools
import importlib.util
import inspect
import re
import subprocess
import sys
from pathlib import Path

import harmonic_reg
from harmonic_reg import plants

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = ROOT / "harmonic_reg"
PUBLIC = {
    name: getattr(module, name)
    for module in (harmonic_reg, plants)
    for name in module.__all__
    if name not in ("plants", "__version__")
}

# What each subpackage may import, besides itself and the modules at the bottom.
BOTTOM = {"errors", "display"}
LAYERS = {
    "errors": set(),
    "display": set(),
    "systems": set(),
    "plants": {"systems"},
    "data": {"systems"},
    "export": {"systems"},
    "controller": {"systems", "export"},
    "analysis": {"systems", "export", "controller"},
    "design": {"systems", "data", "export", "controller", "analysis"},
    "cli": {"systems", "data", "export", "controller", "analysis", "design", "plants"},
}


def members(cls):
    """Yield the public methods and properties of a class, with those that it inherits from ours."""
    kinds = (property, functools.cached_property)
    for name in dir(cls):
        owner = next(base for base in cls.__mro__ if name in vars(base))
        value = getattr(cls, name, None)
        ours = owner.__module__.startswith("harmonic_reg") and not name.startswith("_")
        if ours and (inspect.isroutine(value) or isinstance(value, kinds)):
            yield name, value


def interface():
    """Yield the name, the docstring and the arguments of everything that a user can call."""
    for name, value in PUBLIC.items():
        if inspect.isfunction(value):
            yield name, inspect.getdoc(value), arguments(value)
            continue
        if dataclasses.is_dataclass(value):
            names = [field.name for field in dataclasses.fields(value)]
        else:
            names = arguments(value.__init__) if "__init__" in vars(value) else []
        if issubclass(value, Exception):
            names = names[1:]  # the first is the message, as in any exception
        yield name, inspect.getdoc(value), names
        if name in plants.__all__:
            continue
        for member, inner in members(value):
            names = arguments(inner) if callable(inner) else []
            yield f"{name}.{member}", inspect.getdoc(inner), names
        if "__call__" in vars(value):
            yield f"{name}.__call__", inspect.getdoc(value.__call__), arguments(value.__call__)


def arguments(function):
    return [name for name in inspect.signature(function).parameters if name != "self"]


def documented(docstring):
    """Return the names that head an entry in the Parameters or Attributes of a docstring."""
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", docstring, flags=re.MULTILINE)
    names = set()
    for title, body in zip(parts[1::2], parts[2::2], strict=True):
        if title in ("Parameters", "Other Parameters", "Attributes"):
            for heading in re.findall(r"^([\w*][\w*, ]*?)(?: :.*)?$", body, re.MULTILINE):
                names.update(re.findall(r"\w+", heading))
    return names


def imported(path):
    """Yield the modules that a file imports when it runs, also from inside its functions."""
    package = ".".join(path.relative_to(ROOT).parts[:-1])
    nodes = [ast.parse(path.read_text(encoding="utf-8"))]
    while nodes:
        node = nodes.pop()
        if isinstance(node, ast.If) and ast.unparse(node.test).endswith("TYPE_CHECKING"):
            nodes += node.orelse
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{base}.{alias.name}" for alias in node.names)
        else:
            nodes += ast.iter_child_nodes(node)


def test_every_public_argument_is_documented():
    faults = {}
    for name, docstring, names in interface():
        if not docstring:
            faults[name] = "no docstring"
        elif missing := {n for n in names if not n.startswith("_")} - documented(docstring):
            faults[name] = sorted(missing)
    assert not faults, "\n".join(f"{name}: {fault}" for name, fault in faults.items())


def test_a_name_in_prose_does_not_count_as_documented():
    docstring = "Use c.\n\nParameters\n----------\na, b : int\n    Not d.\n**rest\n    Any.\n"
    assert documented(docstring + "\nReturns\n-------\ne : int\n") == {"a", "b", "rest"}


def test_the_reference_holds_exactly_the_public_names():
    pages = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("docs/api/*.md"))
    described = re.findall(r"^\.\. auto(?:class|function|exception):: (\w+)", pages, re.MULTILINE)
    index = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert sorted(described) == sorted(PUBLIC)
    assert sorted(re.findall(r"^   (\w+)$", index, re.MULTILINE)) == sorted(PUBLIC)


def test_imports_run_one_way():
    faults = []
    for path in PACKAGE.rglob("*.py"):
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        if layer in ("__init__", "__main__"):
            continue
        allowed = {layer} | BOTTOM | (set() if layer.startswith("_") else LAYERS[layer])
        for name in imported(path):
            top, _, rest = name.partition(".")
            target = rest.partition(".")[0]
            if top == "harmonic_reg" and target not in allowed and not target.startswith("_"):
                faults.append(f"{path.relative_to(ROOT)} imports {name}")
    assert not faults


# NumPy, SciPy and SymPy add warning filters of their own, so they are loaded before the snapshot.
IMPORT = """
import logging, os, sys, warnings
import mpmath, numpy, scipy.sparse, scipy.special, sympy

def state():
    return {
        "warning filters": list(warnings.filters),
        "warning format": (warnings.showwarning, warnings.formatwarning),
        "print options": numpy.get_printoptions(),
        "error state": numpy.geterr(),
        "precision": (mpmath.mp.prec, mpmath.iv.prec),
        "logging": (logging.root.level, list(logging.root.handlers)),
        "environment": dict(os.environ),
        "recursion limit": sys.getrecursionlimit(),
    }

before = state()
import harmonic_reg
changed = [name for name, value in state().items() if value != before[name]]
assert not changed, changed
heavy = {"picos", "cvxopt", "mosek", "matplotlib", "pandas", "control"} & set(sys.modules)
assert not heavy, heavy
"""


def test_importing_is_silent_and_changes_nothing():
    done = subprocess.run(
        [sys.executable, "-c", IMPORT], cwd=ROOT, capture_output=True, text=True, check=False
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
