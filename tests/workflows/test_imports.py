"""What importing skicp needs, and which way its layers import each other."""

import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import skicp

ROOT = Path(skicp.__file__).parent
LAYERS = ["_data", "models", "invariance", "_search", "_inputs", "_planning", "_selector"]
BELOW_ALL = ["_lazy", "_numerics", "_report", "_typing", "_validation", "_version", "exceptions"]

WITHOUT_EXTRAS = """
import sys

class Absent:
    def find_spec(self, name, path=None, target=None):
        if name.partition(".")[0] in ("pandas", "polars", "matplotlib", "pyarrow"):
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)

sys.meta_path.insert(0, Absent())
import numpy as np
from skicp import TramICPSelector

rng = np.random.default_rng(0)
site = rng.integers(2, size=300)
X = rng.normal(size=(300, 2)) + 2 * site[:, None]
icp = TramICPSelector(alpha=0.001).fit(X, X[:, 0] + rng.normal(size=300), env=site)
print(icp.get_support(indices=True), "direct cause" in str(icp.summary()))
"""


def run(code):
    result = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, cwd=ROOT.parent
    )
    assert result.returncode == 0, result.stderr
    return result.stdout.strip()


def test_it_works_without_frames_or_plots():
    assert run(WITHOUT_EXTRAS) == "[0] True"


def test_importing_loads_no_optional_package():
    optional = {"matplotlib", "polars", "sksurv", "SurvSet", "dask"}
    assert run(f"import sys, skicp; print(sorted({optional} & set(sys.modules)))") == "[]"


def imported_parts(node, package):
    """The top-level parts of skicp that are imported at run time, inside functions too."""
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return
    if isinstance(node, ast.Import | ast.ImportFrom):
        prefix = ""
        if isinstance(node, ast.ImportFrom):
            prefix = resolve_name("." * node.level + (node.module or ""), package) + "."
        names = [prefix + alias.name for alias in node.names]
        yield from (name.split(".")[1] for name in names if name.startswith("skicp."))
    for child in ast.iter_child_nodes(node):
        yield from imported_parts(child, package)


def test_imports_run_one_way():
    edges = set()
    for path in ROOT.rglob("*.py"):
        parts = path.relative_to(ROOT.parent).with_suffix("").parts
        tree = ast.parse(path.read_text(encoding="utf-8"))
        edges |= {(parts[1], target) for target in imported_parts(tree, ".".join(parts[:-1]))}
    assert {("_selector", "_search"), ("invariance", "models"), ("models", "_data")} <= edges

    # Only the selector may use what is in no layer, such as the summaries.
    rank = dict.fromkeys(BELOW_ALL, -1) | {layer: k for k, layer in enumerate(LAYERS)}
    top = rank["_selector"]
    assert [(a, b) for a, b in edges if a in rank and rank.get(b, top) > rank[a]] == []
