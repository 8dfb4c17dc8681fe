"""Any function of moves as a generator, whose moves can then be told apart by the branch that yields them."""

import ast
from collections.abc import Iterator
from copy import deepcopy

Block = list[ast.stmt]
_SCOPES = ast.FunctionDef, ast.Lambda
_EMPTY = "list()", "dict()", "defaultdict(float)", "defaultdict(int)", "Counter()"


def own_nodes(node: ast.AST) -> Iterator[ast.AST]:
    """What stands in a node, but not inside the functions that it defines."""
    for child in ast.iter_child_nodes(node):
        yield child
        if not isinstance(child, _SCOPES):
            yield from own_nodes(child)


def helper(name: str, *arguments: ast.expr) -> ast.Call:
    """A call of a method of `Joiner`."""
    joiner = ast.parse(f"_joiner_.{name}", mode="eval").body  # it stands nowhere in the user's text
    return ast.Call(joiner, list(arguments), [])


def _yield(*parts: ast.expr) -> ast.stmt:
    return ast.Expr(ast.Yield(parts[0] if len(parts) == 1 else ast.Tuple(list(parts), ast.Load())))


def _entry(key: ast.expr, rate: ast.expr) -> Block:
    return [ast.Expr(helper("note_keys")), _yield(key, rate)]


def _given(value: ast.expr | None, is_last: bool = True) -> Block:
    """Statements that yield the moves in a value. Only the last may let the variables of a comprehension out."""
    match value:
        case None:
            return []
        case ast.IfExp(test, body, orelse):
            return [ast.If(test, _given(body, is_last) or [ast.Pass()], _given(orelse, is_last))]
        case ast.List(items) | ast.Tuple(items) if not any(isinstance(item, ast.Starred) for item in items):
            return [_yield(item) for item in items]
        case ast.Dict(keys, rates) if all(keys):
            return [line for key, rate in zip(keys, rates, strict=True) if key for line in _entry(key, rate)]
        case ast.ListComp() | ast.GeneratorExp() | ast.DictComp() if is_last:
            block = _entry(value.key, value.value) if isinstance(value, ast.DictComp) else [_yield(value.elt)]
            for loop in reversed(value.generators):
                for test in reversed(loop.ifs):
                    block = [ast.If(test, block, [])]
                block = [ast.For(loop.target, loop.iter, block, [])]
            return block
    return [ast.Expr(ast.YieldFrom(helper("pairs", value)))]


class _Yielding(ast.NodeTransformer):
    """Yields what a function returns, or what it adds to the list or dict ``name``."""

    def __init__(self, name: str | None, first: ast.stmt | None) -> None:
        self.name, self.first = name, first

    def visit(self, node: ast.AST) -> ast.AST | Block:
        match node:
            case ast.FunctionDef() | ast.expr():
                return node
            case ast.Return(value):
                return [*([] if self.name else _given(value)), ast.Return(None)]
            case ast.Assign(_, ast.List() | ast.Dict() as value) if node is self.first:
                return _given(value, False) or ast.Pass()
            case ast.Assign() if node is self.first:
                return ast.Pass()
            case ast.Expr(ast.Call(ast.Attribute(ast.Name(self.name), "append"), [move], [])):
                return _yield(move)
            case ast.Expr(ast.Call(ast.Attribute(ast.Name(self.name), "extend"), [more], [])) | ast.AugAssign(
                ast.Name(self.name), ast.Add(), more
            ):
                return _given(more, False) or ast.Pass()
            case ast.Assign([ast.Subscript(ast.Name(self.name), key)], rate):
                earlier = [f"{self.name}.get({ast.unparse(key)}, {zero})" for zero in (0, 0.0)]
                if isinstance(rate, ast.BinOp) and isinstance(rate.op, ast.Add) and ast.unparse(rate.left) in earlier:
                    return _yield(key, rate.right)
                return _entry(key, rate)
            case ast.AugAssign(ast.Subscript(ast.Name(self.name), key), ast.Add(), rate):
                return _yield(key, rate)
        return self.generic_visit(node)

    def of(self, tree: ast.FunctionDef) -> Block:
        return self.generic_visit(ast.Module(tree.body, [])).body  # type: ignore[attr-defined]


def _one_by_one(line: ast.stmt) -> Block:
    """``a, b = x, y`` as two assignments, if that means the same."""
    match line:
        case ast.Assign([ast.Tuple(names)], ast.Tuple(values) as right) if len(names) == len(values):
            read = {node.id for node in ast.walk(right) if isinstance(node, ast.Name)}
            is_plain = not any(isinstance(value, ast.Starred) for value in values)
            if is_plain and all(isinstance(name, ast.Name) and name.id not in read for name in names):
                return [
                    ast.Assign([name], value, lineno=line.lineno) for name, value in zip(names, values, strict=True)
                ]
    return [line]


def _by_collecting(tree: ast.FunctionDef) -> Block | None:
    """The body as a generator, if all it does with the list or dict that it returns is to add moves."""
    returned = {ast.unparse(node) for node in own_nodes(tree) if isinstance(node, ast.Return)}
    tree.body = [part for line in tree.body for part in _one_by_one(line)]
    for line in tree.body:
        match line:
            case ast.Assign([ast.Name(name)], value) if returned <= {
                f"return {form.format(name)}" for form in ("{}", "{}.items()", "list({}.items())")
            }:
                empty = ast.unparse(value).removeprefix("collections.") in _EMPTY
                if isinstance(tree.body[-1], ast.Return) and (empty or isinstance(value, ast.List | ast.Dict)):
                    body = _Yielding(name, line).of(tree)
                    names = (node.id for part in body for node in ast.walk(part) if isinstance(node, ast.Name))
                    return None if name in names else body
    return None


def _without(jump: type[ast.stmt], block: Block) -> Block:
    """A block that ends as the ``jump`` would, with ``else`` in place of such jumps where that can be."""
    for k, line in enumerate(block):
        if isinstance(line, jump) and not getattr(line, "value", None):
            return block[:k] or [ast.Pass()]
        if isinstance(line, ast.If) and (isinstance(line.body[-1], jump) or k == len(block) - 1):
            rest = line.orelse + block[k + 1 :]
            return [*block[:k], ast.If(line.test, _without(jump, line.body), rest and _without(jump, rest))]
    return block


def as_generator(tree: ast.FunctionDef) -> Block:
    """The body of a generator with the same moves."""
    body = tree.body
    if not any(isinstance(node, ast.Yield | ast.YieldFrom) for node in own_nodes(tree)):
        body = _by_collecting(deepcopy(tree)) or _Yielding(None, None).of(tree)
    module = ast.Module(_without(ast.Return, body), [])
    for node in own_nodes(module):
        if isinstance(node, ast.For):
            node.body = _without(ast.Continue, node.body)
    return module.body
