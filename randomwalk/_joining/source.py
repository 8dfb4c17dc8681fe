"""The syntax tree of a function, and the code of a changed tree."""

import ast
import dis
import linecache
from collections.abc import Iterable, Iterator
from inspect import getblock
from types import CodeType
from typing import Any

#: What rewritten code gives as its file.
FILENAME = "<joined>"
#: Python leaves these out or puts them in by what stands round a function.
_PADDING = frozenset(("PUSH_NULL", "EXTENDED_ARG", "NOP"))


def compiled(tree: ast.FunctionDef, outer: Iterable[str]) -> CodeType:
    """The code of a function that has these outer variables."""
    module = ast.parse(f"def outer({', '.join(outer)}): pass")
    module.body[0].body = [tree]  # type: ignore[attr-defined]
    code = compile(ast.fix_missing_locations(module), FILENAME, "exec", dont_inherit=True)
    for _ in range(2):
        code = [inner for inner in code.co_consts if isinstance(inner, CodeType)][-1]
    return code


def _steps(code: CodeType) -> Iterator[Any]:
    for step in dis.get_instructions(code):
        if isinstance(step.argval, CodeType):
            yield from _steps(step.argval)
        elif step.opname not in _PADDING:
            yield step.opname.replace("METHOD", "ATTR"), None if step.opcode in dis.hasjrel else step.argval


def tree_of(code: CodeType) -> ast.FunctionDef | None:
    """The definition of a function, if its file still holds the text from which it was compiled."""
    lines = linecache.getlines(code.co_filename)[code.co_firstlineno - 1 :]
    if not lines or code.co_name == "<lambda>":
        return None
    text = "".join(getblock(lines))
    tree = ast.parse(f"if 1:\n{text}").body[0].body[0] if text[0].isspace() else ast.parse(text).body[0]  # type: ignore[attr-defined]
    if not isinstance(tree, ast.FunctionDef) or tree.name != code.co_name:
        return None
    tree.name, tree.decorator_list = "_joined", []
    return tree if list(_steps(compiled(tree, code.co_freevars))) == list(_steps(code)) else None
