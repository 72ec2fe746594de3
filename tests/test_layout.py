"""What keeps the package readable, beside the import contracts."""

import ast
from pathlib import Path

import rbcp

PACKAGE = Path(rbcp.__file__).parent
OF_NAMED_TUPLES = {"_replace", "_fields", "_asdict"}


def reaches_in(node):
    if not isinstance(node, ast.Attribute) or not node.attr.startswith("_") or node.attr.startswith("__"):
        return False
    return node.attr not in OF_NAMED_TUPLES and ast.unparse(node.value) not in ("self", "cls", "super()")


def test_an_underscore_means_do_not_touch():
    uses = [
        f"{path.relative_to(PACKAGE)}:{node.lineno}"
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if reaches_in(node)
    ]
    assert 0 < len(uses) <= 50, uses


def test_a_newcomer_sees_few_parts():
    parts = [path.name for path in PACKAGE.iterdir() if not path.name.startswith("_") and path.name != "py.typed"]
    assert len(parts) <= 17, parts
