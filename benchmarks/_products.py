"""The time that a call would take if it did nothing but its matrix products.

The call runs once on a copy of the library's code that notes the shapes in every ``@``, ``dot`` and ``matmul``. The
same products are then timed alone. LAPACK's factorisations of small blocks are not among them.
"""

import ast
import gc
from functools import cache, partial
from pathlib import Path
from types import CodeType, FunctionType

import numpy as np

PACKAGES = ("qtoeplitz", "randomwalk", "fluid")
#: For a result with fewer entries than this, ``dot`` is the quickest call.
_SMALL = 4096


class _NoteOperands(ast.NodeTransformer):
    """Passes the two operands of each product through ``_operand``."""

    def noted(self, *operands):
        name = ast.Name("_operand", ast.Load())
        return [ast.Call(name, [node, ast.Constant(second)], []) for second, node in enumerate(operands)]

    def visit_BinOp(self, node):
        self.generic_visit(node)
        if isinstance(node.op, ast.MatMult):
            node.left, node.right = self.noted(node.left, node.right)
        return node

    def visit_Call(self, node):
        self.generic_visit(node)
        if (name := getattr(node.func, "attr", None)) in ("dot", "matmul"):
            if ast.unparse(node.func) == f"np.{name}":
                node.args[:2] = self.noted(*node.args[:2])
            else:
                node.func.value, node.args[0] = self.noted(node.func.value, node.args[0])
        return node


@cache
def _noting_code(path):
    """The changed code of each function in a file, by its name and first line."""
    tree = ast.fix_missing_locations(_NoteOperands().visit(ast.parse(Path(path).read_text(encoding="utf-8"))))
    codes = [compile(tree, path, "exec")]
    for code in codes:
        codes += [constant for constant in code.co_consts if isinstance(constant, CodeType)]
    return {(code.co_qualname, code.co_firstlineno): code for code in codes if code.co_name != "<lambda>"}


def product_shapes(call):
    """The shapes of the two arrays in each product that a call makes."""
    shapes, waiting, originals = [], [], {}

    def operand(value, second):
        shape = value.shape if isinstance(value, np.ndarray) else None
        if not second:
            waiting.append(shape)
        elif (first := waiting.pop()) and shape:
            shapes.append((first, shape))
        return value

    for function in gc.get_objects():
        if type(function) is FunctionType and function.__globals__.get("__name__", "").split(".")[0] in PACKAGES:
            code = function.__code__
            if code.co_filename.endswith(".py") and (
                noting := _noting_code(code.co_filename).get((code.co_qualname, code.co_firstlineno))
            ):
                originals[function], function.__code__, function.__globals__["_operand"] = code, noting, operand
    try:
        call()
    finally:
        for function, code in originals.items():
            function.__code__ = code
    return shapes


def bare_products(call):
    """A function that makes the same matrix products as this call, and does nothing else."""
    shapes, rng = product_shapes(call), np.random.default_rng(0)
    products = {}
    for pair in set(shapes):
        left, right = (rng.random(shape) for shape in pair)
        if max(left.ndim, right.ndim) <= 2 and np.size(left @ right) < _SMALL:
            products[pair] = partial(left.dot, right)
        else:
            products[pair] = partial(np.matmul, left, right, left @ right)
    sequence = [products[pair] for pair in shapes]

    def replay():
        for product in sequence:
            product()

    return replay
