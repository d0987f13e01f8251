"""Private parts of kafka-python and Numba are used in one adapter each, which must fit what is installed."""

import ast
import re
from importlib.metadata import version
from pathlib import Path

import kafka
import numba
import pytest

from clubchapo.kernels.jit import kernel

ROOT = Path(__file__).parents[1]
ADAPTERS = {"kafka": ROOT / "stream/kafka/adapter", "numba": ROOT / "clubchapo/kernels"}
PUBLIC = {"kafka", "kafka.admin", "kafka.errors", "kafka.partitioner"}


def trees(*folders):
    return {path: ast.parse(path.read_text()) for folder in folders for path in folder.rglob("*.py")}


def borrowed(tree):
    """The private attributes that a module reads on anything but its own objects."""
    attributes = [node for node in ast.walk(tree) if isinstance(node, ast.Attribute)]
    private = (node for node in attributes if re.fullmatch(r"_[a-z]\w*", node.attr))
    found = {node.attr for node in private if getattr(node.value, "id", None) not in ("self", "cls")}
    return found - {"_replace", "_fields", "_asdict"}


def test_only_the_adapters_reach_into_those_libraries():
    for path, tree in trees(ROOT / "stream", ROOT / "clubchapo").items():
        modules = {node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)}
        modules |= {
            name.name for node in ast.walk(tree) if isinstance(node, ast.Import) for name in node.names
        }
        for library, folder in ADAPTERS.items():
            inner = {module for module in modules if module.partition(".")[0] == library} - PUBLIC
            assert not inner or path.is_relative_to(folder), f"{path} imports {inner}"
        if path.is_relative_to(ROOT / "stream") and not path.is_relative_to(ADAPTERS["kafka"]):
            assert not borrowed(tree), path


@pytest.mark.parametrize(("package", "name"), [(kafka, "kafka-python"), (numba, "numba")])
def test_the_installed_version_has_every_private_name_that_its_adapter_uses(package, name):
    folder, own = ADAPTERS[package.__name__], set()
    source = "".join(path.read_text() for path in Path(package.__file__).parent.rglob("*.py"))
    for path in folder.rglob("*.py"):
        own |= set(re.findall(r"def (_\w+)|self\.(_\w+)\b[^=\n(]* = ", path.read_text()))
    used = set().union(*map(borrowed, trees(folder).values())) - {name for pair in own for name in pair}
    missing = sorted(used - set(re.findall(r"\b_[a-z]\w*", source)))
    assert used
    assert not missing, f"{name} {version(name)} does not fit {folder.relative_to(ROOT)}: it has no {missing}"


def test_the_installed_numba_compiles_a_kernel():
    try:
        result = kernel(lambda x: max(x, 2.0) ** 2.0)(3.0)
    except Exception as error:
        pytest.fail(f"numba {version('numba')} does not fit clubchapo/kernels: {error!r}")
    assert result == 9
