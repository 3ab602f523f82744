"""Evaluate the Jinja templates of Home Assistant discovery, which anyone on a broker can publish.

Jinja's sandbox stops access to Python; the allow-lists below also rule out whatever could take
unbounded time or memory: loops, macros, powers, repetition, formatting and most calls.
"""

import functools
import json
from collections.abc import Mapping
from typing import Any

from jinja2 import Template, TemplateError, nodes
from jinja2.runtime import Context
from jinja2.sandbox import ImmutableSandboxedEnvironment

MAX_TEMPLATE_CHARS = 2000

_NODES = (
    *(nodes.Template, nodes.Output, nodes.TemplateData, nodes.If, nodes.Assign, nodes.CondExpr),
    *(nodes.Name, nodes.Const, nodes.Dict, nodes.Pair, nodes.List, nodes.Tuple, nodes.Keyword),
    *(nodes.Getattr, nodes.Getitem, nodes.Compare, nodes.Operand, nodes.Filter, nodes.Test),
    *(nodes.And, nodes.Or, nodes.Not, nodes.Neg, nodes.Pos, nodes.Call),
    *(nodes.Add, nodes.Sub, nodes.Mul, nodes.Div, nodes.FloorDiv),
)
_FILTERS = {"float", "int", "round", "default", "d", "abs", "lower", "upper", "trim", "string"}
_FILTERS |= {"length", "min", "max", "tojson", "to_json", "is_defined"}
_METHODS = {"get", "keys", "lower", "upper", "strip"}
_MOST_ASSIGNMENTS = 4


class TemplateRefusedError(Exception):
    """A template uses something that is not allowed, or failed on its input."""


class _Sandbox(ImmutableSandboxedEnvironment):
    intercepted_binops = frozenset(["*", "+"])

    def call_binop(self, context: Context, operator: str, left: Any, right: Any) -> Any:
        if not (isinstance(left, int | float) and isinstance(right, int | float)):
            raise TypeError(f"{operator} is only allowed between numbers")
        result = super().call_binop(context, operator, left, right)
        return result if abs(result) < 2**63 else float("nan")


def _strict(convert: type[int] | type[float]) -> Any:
    """Jinja's own filters turn junk into 0, and a template's default is not a measurement."""
    return lambda value, *_, **__: convert(float(value))


def _round(value: Any, precision: int = 0) -> float:
    number = round(float(value), max(0, min(int(precision), 9)))
    return number if precision else int(number)


_SANDBOX = _Sandbox()
_SANDBOX.globals.clear()
_SANDBOX.filters |= {"float": _strict(float), "int": _strict(int), "round": _round}
_SANDBOX.filters |= {"is_defined": lambda value: value}
_SANDBOX.filters |= dict.fromkeys(("tojson", "to_json"), lambda value: json.dumps(value))


@functools.lru_cache(maxsize=512)
def compile_template(source: str) -> Template:
    """Raises TemplateRefusedError, naming what is not allowed."""
    if len(source) > MAX_TEMPLATE_CHARS:
        raise TemplateRefusedError(f"it is longer than {MAX_TEMPLATE_CHARS} characters")
    try:
        tree = _SANDBOX.parse(source)
        for node in tree.find_all(nodes.Node):
            _check(node)
        _check_assignments(list(tree.find_all(nodes.Assign)))
        return _SANDBOX.from_string(tree)
    except (TemplateError, RecursionError, SyntaxError, MemoryError) as error:
        raise TemplateRefusedError(f"it is not valid Jinja ({error})") from None


def _check(node: nodes.Node) -> None:
    if not isinstance(node, _NODES):
        raise TemplateRefusedError(f"it uses {type(node).__name__}, which is not supported")
    if isinstance(node, nodes.Filter) and node.name not in _FILTERS:
        raise TemplateRefusedError(f"it uses the filter {node.name!r}, which is not supported")
    if isinstance(node, nodes.Filter) and "json" in node.name and _has_json_filter(node):
        raise TemplateRefusedError("it encodes JSON twice")
    if isinstance(node, nodes.Getattr) and node.attr.startswith("_"):
        raise TemplateRefusedError(f"it reads {node.attr!r}, which is not allowed")
    if isinstance(node, nodes.Call):
        name = getattr(node.node, "attr", None) or getattr(node.node, "name", "")
        if not (isinstance(node.node, nodes.Getattr) and name in _METHODS):
            raise TemplateRefusedError(f"it calls {name}(), which is not supported")
    if isinstance(node, nodes.Filter) and sum(1 for _ in node.find_all(nodes.Filter)) > 6:
        raise TemplateRefusedError("it chains too many filters")


def _has_json_filter(node: nodes.Node) -> bool:
    return any("json" in inner.name for inner in node.find_all(nodes.Filter))


def _check_assignments(assignments: list[nodes.Assign]) -> None:
    """A variable built from several copies of another would grow exponentially."""
    if len(assignments) > _MOST_ASSIGNMENTS:
        raise TemplateRefusedError(f"it sets more than {_MOST_ASSIGNMENTS} variables")
    for assignment in assignments:
        for container in assignment.find_all((nodes.List, nodes.Tuple, nodes.Dict)):
            if container.find(nodes.Name):
                raise TemplateRefusedError("it stores variables inside a list or table")


def render(source: str, names: Mapping[str, Any]) -> str:
    try:
        return compile_template(source).render(names).strip()
    except (TemplateError, ArithmeticError, LookupError, TypeError, ValueError) as error:
        raise TemplateRefusedError(str(error)) from None
