"""The rules on what may know of what."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "lib" / "repbid"
SPARK = ("pyspark", "delta", "py4j", "repbid.spark", "repbid.store.delta", "repbid.job", "repbid.logs")
FILES = ("pathlib", "os", "deltalake", "repbid.files")


def modules():
    return {".".join(path.relative_to(PACKAGE).with_suffix("").parts): path for path in PACKAGE.rglob("*.py")}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def within(name, packages):
    return any(name == package or name.startswith(f"{package}.") for package in packages)


@pytest.mark.parametrize(
    ("package", "forbidden"),
    [
        ("solver", (*SPARK, *FILES, "repbid.settings", "repbid.store", "pandas", "pyarrow")),
        ("bidding", (*SPARK, *FILES, "repbid.settings", "repbid.store", "pandas", "pyarrow")),
        ("forecast", (*SPARK, *FILES, "repbid.settings.file", "repbid.store")),
        ("planning", (*SPARK, *FILES)),
        ("backtesting", (*SPARK, *FILES)),
        ("reporting", (*SPARK, *FILES, "repbid.store")),
        ("sheets", SPARK),
        ("model", (*SPARK, *FILES, "repbid.sheets", "repbid.planning", "repbid.store")),
        ("tables", (*SPARK, *FILES, "repbid.store", "repbid.reporting")),
        ("store", ("repbid.reporting", "repbid.job", "repbid.logs")),
        ("server", (*SPARK, "repbid.solver", "repbid.planning")),
        ("serving", (*SPARK, "repbid.settings", "repbid.solver")),
    ],
)
def test_layers(package, forbidden):
    paths = [path for name, path in modules().items() if within(name, [package])]
    assert paths
    assert [(path.name, name) for path in paths for name in imports(path) if within(name, forbidden)] == []


@pytest.mark.parametrize(
    ("module", "absent"),
    [
        ("repbid.serving", "pyspark scipy"),
        ("repbid.server.app", "pyspark scipy pandas"),
        ("repbid.solver", "pyspark pyarrow pydantic"),
        ("repbid.cli", "pyspark"),
    ],
)
def test_importing_loads_nothing_heavier_than_it_needs(module, absent):
    script = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert set(absent.split()) & set(loaded.split()) == set()


def calling(*functions):
    """The modules that call, or reach for an attribute, by one of these names."""
    found = set()
    for name, path in modules().items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            target = node.func if isinstance(node, ast.Call) else None
            if getattr(target, "attr", getattr(target, "id", None)) in functions:
                found.add(name)
    return found


def test_one_module_writes_delta():
    assert calling("save", "saveAsTable", "insertInto", "writeTo", "write_deltalake") == {"store.delta"}


def test_one_package_declares_tables():
    declarers = {name for name, path in modules().items() if "repbid.tables.table.Column" in imports(path)}
    assert declarers
    assert all(within(name, ["tables"]) for name in declarers)


def test_no_python_udfs_touch_the_logs():
    assert calling("udf", "pandas_udf", "mapInPandas", "applyInPandas", "mapInArrow") == {"job.parallel"}
