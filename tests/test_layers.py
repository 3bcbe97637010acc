import ast
from pathlib import Path

import pytest

import raytrace_vf

PACKAGE = Path(raytrace_vf.__file__).parent
# A folder may import only those before it.
LAYERS = [
    "compiling",
    "sparse",
    "geometry",
    "readers",
    "results",
    "tracing",
    "estimation",
    "analytic",
    "thermal",
    "verification",
    "exporters",
    "report",
    "cli",
]


def imported_layers(folder):
    names = set()
    for path in (PACKAGE / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("raytrace_vf"):
                names |= {f"{node.module}.{alias.name}".split(".")[1] for alias in node.names}
    return names & set(LAYERS)


@pytest.mark.parametrize("folder", LAYERS)
def test_imports_run_one_way(folder):
    assert imported_layers(folder) <= set(LAYERS[: LAYERS.index(folder) + 1])


def test_the_analytic_factors_share_no_code_with_the_tracer():
    assert imported_layers("analytic") == {"analytic"}


def test_every_public_name_resolves():
    assert all(getattr(raytrace_vf, name).__doc__ for name in raytrace_vf.__all__)
