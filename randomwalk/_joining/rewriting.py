"""Rewrite a generator of moves, so that a `Joiner` sees each of its branches.

``if c: A`` / ``else: B`` becomes a loop over the sides that some states take, and an expression that may branch
becomes a function that can be evaluated again. Each is told the variables that must not change meanwhile.
"""

import ast
from functools import lru_cache
from types import CodeType

from .source import compiled, tree_of
from .yielding import Block, as_generator, helper, own_nodes

#: What catches errors, or sets variables elsewhere, would show that both sides are run.
_REFUSED = ast.Try, ast.TryStar, ast.With, ast.Global, ast.Nonlocal, ast.ClassDef, ast.Delete
_COMPREHENSIONS = ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp


def _names(node: ast.AST, kind: type = ast.Load) -> set[str]:
    """The variables that a node reads or sets, other than those of its comprehensions."""
    if isinstance(node, ast.Name):
        return {node.id} if isinstance(node.ctx, kind) else set()
    found = set[str]().union(*(_names(child, kind) for child in ast.iter_child_nodes(node)))
    if isinstance(node, ast.AugAssign):
        found |= _names(node.target, ast.Store)
    if isinstance(node, _COMPREHENSIONS):
        found -= set[str]().union(*(_names(loop.target, ast.Store) for loop in node.generators))
        found |= _names(node.generators[0].iter, kind)
    return found


def _needed(block: Block, later: set[str], looped: set[str], found: dict[ast.AST, set[str]]) -> set[str]:
    """The variables whose values at the start of a block may be read, given those after it and at its loop's head.

    ``found`` gets, for each ``if``, those that are read after it or in its ``else``.
    """
    for line in reversed(block):
        if isinstance(line, ast.If):
            found[line] = later | _needed(line.orelse, later, looped, found)
            later = _names(line.test) | _needed(line.body, later, looped, found) | found[line]
        elif isinstance(line, ast.For):
            own = _needed(line.body, set(), set(), {}) - _names(line.target, ast.Store)
            later = later | own | _names(line.iter) | _names(line.target) | _needed(line.orelse, later, looped, found)
            _needed(line.body, later, later, found)
        elif isinstance(line, ast.Assign):
            later = later.difference(*(_names(target, ast.Store) for target in line.targets)) | _names(line)
        else:
            later = later | _names(line) | (looped if _jumps(line) else set())
    return later


def _jumps(node: ast.AST, kinds: tuple[type, ...] = (ast.Return, ast.Break, ast.Continue)) -> bool:
    """Whether control can leave a statement other than at its end."""
    if isinstance(node, ast.For | ast.While) and not node.orelse:
        kinds = (ast.Return,)
    children = () if isinstance(node, ast.FunctionDef) else ast.iter_child_nodes(node)
    return isinstance(node, kinds) or any(_jumps(child, kinds) for child in children)


def _may_branch(node: ast.AST) -> bool:
    if isinstance(node, ast.Compare):
        return len(node.ops) > 1 or isinstance(node.ops[0], ast.In | ast.NotIn)
    if isinstance(node, ast.Subscript):
        return isinstance(node.ctx, ast.Load) and not isinstance(node.slice, ast.Constant | ast.Slice)
    return isinstance(node, ast.BoolOp | ast.IfExp | ast.Call) or isinstance(getattr(node, "op", None), ast.Not)


class _Joining(ast.NodeTransformer):
    def __init__(self, tree: ast.FunctionDef) -> None:
        nodes, arguments = list(own_nodes(tree)), tree.args
        given = {x.arg for x in (*arguments.posonlyargs, *arguments.args, arguments.vararg, *arguments.kwonlyargs) if x}
        bound = (x.id if isinstance(x, ast.Name) else getattr(x, "name", None) for x in nodes if _binds(x))
        self.variables = given | {name for name in bound if name}
        #: A caller may read the arguments again.
        self.given = given
        self.needed: dict[ast.AST, set[str]] = {}
        _needed(tree.body, set(), set(), self.needed)

    def _watched(self, names: set[str]) -> ast.expr:
        return ast.Constant(tuple(sorted(names & self.variables)))  # type: ignore[arg-type]

    def _repeatable(self, node: ast.expr, watched: set[str]) -> ast.expr:
        return helper("each", ast.Lambda(ast.arguments([], [], None, [], [], None, []), node), self._watched(watched))

    def visit(self, node: ast.AST) -> ast.AST:
        match node:
            case ast.FunctionDef() | ast.Lambda() | ast.pattern():
                return node
            case ast.If() if node in self.needed and not _jumps(node):
                sides = helper("sides", self.visit(node.test), self._watched(self.needed[node] | self.given))  # type: ignore[arg-type]
                node.test = ast.Name("_side_", ast.Load())
                return ast.For(ast.Name("_side_", ast.Store()), sides, [self.generic_visit(node)], [])  # type: ignore[list-item]
            case ast.YieldFrom(
                ast.Call(ast.Attribute(ast.Name("_joiner_")), [ast.Call() as call]) | (ast.Call() as call)
            ):
                if not _is_helper(call):
                    self.generic_visit(call)
                    call.func = helper("joined", call.func)
                    return node
            case ast.expr() if _may_branch(node) and not _is_helper(node):
                if not any(isinstance(x, ast.NamedExpr | ast.Yield | ast.YieldFrom) for x in ast.walk(node)):
                    return self._expression(node)
        return self.generic_visit(node)

    def _expression(self, node: ast.expr) -> ast.expr:
        watched = _names(node)
        self.generic_visit(node)
        if isinstance(node, ast.Call) and not node.keywords:
            node = helper("apply", node.func, *node.args)
        elif isinstance(node, ast.Subscript) and not isinstance(node.slice, ast.Tuple):
            node = helper("item", node.value, node.slice)
        return self._repeatable(node, watched)


def _is_helper(node: ast.AST) -> bool:
    return isinstance(node, ast.Call) and ast.unparse(node.func).startswith("_joiner_.")


def _binds(node: ast.AST) -> bool:
    is_stored = isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
    return is_stored or isinstance(node, ast.FunctionDef | ast.MatchAs | ast.MatchStar)


@lru_cache(maxsize=64)
def rewritten(code: CodeType, filename: str) -> CodeType | None:
    """The code of the rewritten function, if there is one. It has one more outer variable, the `Joiner`."""
    if (tree := tree_of(code)) is None or any(isinstance(node, _REFUSED) for node in ast.walk(tree)):
        return None
    tree.body = as_generator(tree)
    joining = _Joining(tree)
    stores = (
        x for x in ast.walk(tree) if isinstance(x, ast.Subscript | ast.Attribute) and isinstance(x.ctx, ast.Store)
    )
    if not all(_names(store.value) & joining.variables for store in stores):  # it writes to an outer object
        return None
    tree.body = [*joining.generic_visit(ast.Module(tree.body, [])).body, *ast.parse("yield from ()").body]  # type: ignore[attr-defined]
    return compiled(tree, (*code.co_freevars, "_joiner_"))
