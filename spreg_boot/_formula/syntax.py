"""A formula's terms, which formulaic parses, and the Python in each of its factors."""

import ast
import re
from contextlib import suppress
from copy import deepcopy
from typing import Any

from .arithmetic import NO_POWER

SHIFTS = ("lag", "lead", "diff")
# Each term's factors, as their text and their kind: "lookup", "python" or "literal".
Terms = list[list[tuple[str, str]]]

_NO_BAR = (
    "Our formulas have no '|'. For unit and time effects give unit=, time= and "
    "effects=, and for a few others write C(g). To absorb many, or for instruments, "
    "fit with pyfixest.feols, and pass its fit to diagnostics or bootstrap."
)
_QUOTED = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]*)`""")
_OPERATORS = {"Add": "add", "Sub": "sub", "Mult": "mul", "Pow": "pow", "BitXor": "xor"}
_LOOPS = ast.ListComp, ast.SetComp, ast.DictComp
_PARTS = ast.Name, ast.Call, ast.BinOp, ast.Attribute, ast.Subscript, *_LOOPS
_LOOKUPS = "map", "replace", "isin", "take"  # whose last argument is a table


def check_operators(formula: str) -> None:
    """In a formula ``(a + b)**2`` means interactions, and so ``a**2`` is just a."""
    from formulaic.errors import FormulaicError
    from formulaic.parser.algos.tokenize import tokenize

    if not isinstance(formula, str):
        raise TypeError(f"formula must be text, such as 'y ~ a + b', not {formula!r}.")
    try:
        tokens = list(tokenize(formula))
    except FormulaicError:  # which comes again when it is parsed
        return
    for place, token in enumerate(tokens):
        if token.kind.value == "operator" and "|" in token.token:
            raise ValueError(_NO_BAR)
        if token.kind.value != "operator" or not token.token.startswith(("^", "**")):
            continue
        start, depth = place, 0
        while start and (start == place or depth):
            start -= 1
            depth += {")": 1, "(": -1}.get(tokens[start].token, 0)
        base = tokens[start:place]
        has_terms = any(own.token in ("+", "*", ".") for own in base)
        if not has_terms or any(own.kind.value == "value" for own in base):
            typed = "".join(own.token for own in tokens[start : place + 2])
            raise ValueError(NO_POWER.format(typed))


def sides_of(formula: str, columns: list[str]) -> list[Terms]:
    """The terms on the left and on the right. A dot stands for the other columns."""
    from formulaic import Formula, SimpleFormula, errors

    try:
        available = {"__formulaic_variables_available__": columns}
        parsed = Formula.from_spec(formula, context=available)
    except (errors.FormulaicError, SyntaxError) as error:
        raise ValueError(f"The formula cannot be read: {error}") from None
    sides: list[Any] = [getattr(parsed, side, None) for side in ("lhs", "rhs")]
    if not all(isinstance(side, SimpleFormula) for side in sides):
        raise ValueError(f"formula must be of the form 'y ~ a + b', not {formula!r}.")
    return [
        [[(own.expr, own.eval_method.value) for own in term.factors] for term in side]
        for side in sides
    ]


def tree_of(text: str, kind: str = "python") -> ast.expr:
    """A factor's syntax tree, in which a name keeps any backticks."""
    if kind == "lookup":
        return ast.Name(f"`{text}`", ast.Load())
    quoted = [found[0] for found in _QUOTED.finditer(text)]
    source = _QUOTED.sub(lambda own: own[1] or f" _{quoted.index(own[0])}_ ", text)
    tree = ast.parse(source.strip(), mode="eval").body
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and re.fullmatch(r"_\d+_", node.id):
            node.id = quoted[int(node.id[1:-1])]
    return _unrolled(tree, {})


def _unrolled(node: Any, bound: dict[str, Any]) -> Any:
    """A copy in which no shift is within a loop over literals, or a called lambda."""
    if isinstance(node, list):
        return [_unrolled(own, bound) for own in node]
    if not isinstance(node, ast.AST) or getattr(node, "id", None) in bound:
        return deepcopy(bound.get(getattr(node, "id", ""), node))
    match node if any(called(own) in SHIFTS for own in ast.walk(node)) else None:
        case ast.Call(ast.Lambda(ast.arguments(args=names), body), given, []):
            pairs = zip(names, _unrolled(given, bound), strict=False)
            return _unrolled(body, bound | {key.arg: own for key, own in pairs})
        case ast.ListComp(body, [loop]) | ast.GeneratorExp(body, [loop]):
            items, name = _unrolled(loop.iter, bound), getattr(loop.target, "id", "")
            with suppress(ValueError, AttributeError):
                if called(items) == "range":
                    steps = range(*map(ast.literal_eval, items.args))
                    items = tree_of(str(list(steps)))
                each = [bound | {name: own} for own in items.elts]
                if name and not loop.ifs:
                    return ast.List([_unrolled(body, own) for own in each], ast.Load())
    if isinstance(node, (*_LOOPS, ast.GeneratorExp, ast.Lambda)):
        bound = {name: bound[name] for name in bound.keys() - _bound(node)}
    return type(node)(**{k: _unrolled(v, bound) for k, v in ast.iter_fields(node)})


def _bound(node: ast.AST) -> set[str]:
    """The names that are assigned within it, or are arguments."""
    names = (own for own in ast.walk(node) if isinstance(own, ast.Name))
    stored = {own.id for own in names if isinstance(own.ctx, ast.Store)}
    return stored | {own.arg for own in ast.walk(node) if isinstance(own, ast.arg)}


def called(node: ast.AST) -> str:
    """The name of the function that a node calls, if it calls one by name."""
    return getattr(getattr(node, "func", None), "id", "")


def unshifted(node: ast.expr) -> str:
    """Its text without ``lag`` and ``lead``: the series that they move."""

    class Stripped(ast.NodeTransformer):
        def visit_Call(self, call: ast.Call) -> ast.AST:
            self.generic_visit(call)
            return call.args[0] if called(call) in SHIFTS[:2] and call.args else call

    bare = Stripped().visit(deepcopy(node))
    return bare.id.strip("`") if isinstance(bare, ast.Name) else ast.unparse(bare)


class Part:
    """A name, or one step of Python on the values of its ``children``.

    Its ``code`` gets those by ``_child_(j)``, so a branch that is not taken never runs.
    A lambda or a comprehension is not taken apart, and reads its ``free`` children as
    global names. A table is a value to look things up in, and never a column.
    """

    def __init__(self, node: Any) -> None:
        if called(node) == "Q" and node.args:
            node = tree_of(getattr(node.args[0], "value", ""), "lookup")
        self.node, self.is_table, self.function = node, False, called(node)
        self.is_name = isinstance(node, ast.Name)
        self.text = node.id.strip("`") if self.is_name else ast.unparse(node)
        self.children: list[Part] = []
        self.free: dict[str, Part] = {}
        if not self.is_name:
            tree = ast.Expression(self._step(deepcopy(node)))
            self.code = compile(ast.fix_missing_locations(tree), "<formula>", "eval")
            if isinstance(node, ast.Subscript) and self.children:
                self.children[0].is_table = True
            elif getattr(getattr(node, "func", None), "attr", "") in _LOOKUPS:
                self.children[-1].is_table = len(self.children) > 1
            self.children += self.free.values()

    def walk(self) -> list["Part"]:
        """This part and all within it, the outer ones first."""
        return [self, *(part for child in self.children for part in child.walk())]

    def _step(self, node: Any) -> Any:
        assigns = any(isinstance(own, ast.NamedExpr) for own in ast.walk(node))
        if isinstance(node, _LOOPS) or (assigns and not self.function):
            return self._whole(node)
        if isinstance(node, ast.Call):
            first = tree_of("_function_") if self.function else self._inside(node.func)
            given = [first, *map(self._child, node.args)]
            return _hook("_call_", given, *map(self._inside, node.keywords))
        node = self._inside(node)
        if name := _OPERATORS.get(type(getattr(node, "op", None)).__name__):
            return _hook("_operate_", [ast.Constant(name), node.left, node.right])
        return node

    def _child(self, node: Any) -> Any:
        is_series = self.function in SHIFTS and not self.children
        if not (is_series or isinstance(node, _PARTS)):
            return self._inside(node)
        self.children.append(Part(node))
        return _hook("_child_", [ast.Constant(len(self.children) - 1)])

    def _inside(self, node: Any) -> Any:
        if isinstance(node, ast.Lambda | ast.GeneratorExp):
            return self._whole(node)
        for field, value in ast.iter_fields(node) if isinstance(node, ast.AST) else ():
            is_list = isinstance(value, list)
            own = [self._child(item) for item in (value if is_list else [value])]
            setattr(node, field, own if is_list else own[0])
        return node

    def _whole(self, node: Any) -> Any:
        names = [own for own in ast.walk(node) if isinstance(own, ast.Name)]
        loops = [own for own in ast.walk(node) if isinstance(own, ast.comprehension)]
        bound = _bound(node) - {getattr(loop.iter, "id", "") for loop in loops[:1]}
        self.free |= {own.id: Part(own) for own in names if own.id not in bound}
        return node


def _hook(name: str, arguments: list[Any], *keywords: Any) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), arguments, list(keywords))
