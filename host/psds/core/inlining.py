"""Writing the firmware's constants into the code that uses them.

MicroPython folds a `const()` only in the module that defines it. An imported one would cost heap in both modules and
a dictionary look-up at every use, and viper would treat it as an object. So each is replaced by its value here, by
edits to the text that leave every statement on its line.
"""

import ast
import operator
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from psds.core.errors import PsdsError

_OPERATORS: dict[type, Callable[..., int]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.LShift: operator.lshift,
    ast.RShift: operator.rshift,
    ast.BitOr: operator.or_,
    ast.BitXor: operator.xor,
    ast.BitAnd: operator.and_,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Invert: operator.invert,
}
_VARIES = object()  # the value of an expression that is not constant

_Edit = tuple[ast.stmt | ast.expr, str]


def inline_constants(sources: Mapping[str, str]) -> dict[str, str]:
    """Take and give source text by path, such as "package/module.py". A module that ends up empty is left out."""
    modules: dict[str, _Module] = {}
    for path, text in sources.items():
        module = _Module(path, text, modules)
        modules[module.name] = module
    return {module.path: module.prepared() for module in modules.values() if not module.vanishes()}


class _Module:
    def __init__(self, path: str, text: str, modules: Mapping[str, "_Module"]) -> None:
        self.path = path
        self.name = path.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
        self._text = text
        self._modules = modules
        try:
            self._tree = ast.parse(text, path)
        except SyntaxError as error:
            raise self._mistake(error.lineno, error.msg) from None
        self._definitions = dict(filter(None, map(_definition, self._tree.body)))
        self._imports = {  # each local name's module, and its name there
            alias.asname or alias.name: (self._absolute(statement), alias.name)
            for statement in _statements(self._tree)
            if isinstance(statement, ast.ImportFrom)
            for alias in statement.names
        }
        self._values: dict[str, Any] = {}

    def _mistake(self, line: int | None, what: str) -> PsdsError:
        return PsdsError(f"{self.path}, line {line}: {what}", "Reinstall psds-twr, or undo your changes to that file")

    def _absolute(self, statement: ast.ImportFrom) -> str:
        package = self.path.split("/")[: -statement.level] if statement.level else []
        return ".".join(filter(None, (*package, statement.module)))

    def constant(self, name: str) -> Any:
        """The value of a constant that this module defines or imports."""
        if name not in self._values:
            self._values[name] = _VARIES  # so that a definition which depends on itself ends
            if name in self._definitions:
                expression = self._definitions[name]
                self._values[name] = self._value(expression, literals=True)
                if self._values[name] is _VARIES:
                    raise self._mistake(expression.lineno, f"the value of {name} is not a constant")
            elif name in self._imports and (source := self._modules.get(self._imports[name][0])):
                self._values[name] = source.constant(self._imports[name][1])
        return self._values[name]

    def _imported_module(self, name: str) -> "_Module | None":
        return self._modules.get(".".join(self._imports.get(name, ())))

    def _value(self, node: ast.expr, literals: bool = False) -> Any:
        """The value of a constant's name or of arithmetic on integers; with `literals`, of any literal or tuple too."""
        match node:
            case ast.Constant(value) if literals or type(value) is int:
                return value
            case ast.Name(name):
                return self.constant(name)
            case ast.Attribute(ast.Name(name), attribute) if module := self._imported_module(name):
                return module.constant(attribute)
            case ast.Tuple(items) if literals:
                values = tuple(self._value(item, literals) for item in items)
                return _VARIES if _VARIES in values else values
            case ast.BinOp(left, op, right):
                return _folded(op, self._value(left), self._value(right))
            case ast.UnaryOp(op, operand):
                return _folded(op, self._value(operand))
        return _VARIES

    def vanishes(self) -> bool:
        """Whether nothing is left to run. A package's __init__.py stays, since it marks the package."""
        return "/" in self.path and not self.path.endswith("/__init__.py") and all(map(self._goes, self._tree.body))

    def _goes(self, statement: ast.stmt) -> bool:
        if isinstance(statement, ast.ImportFrom):
            return not self._still_imported(statement)
        is_docstring = isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)
        return is_docstring or _is_for_type_checker(statement) or _definition(statement) is not None

    def _still_imported(self, statement: ast.ImportFrom) -> list[ast.alias]:
        def is_needed(name: str) -> bool:
            if self._imports[name] == ("micropython", "const"):
                return self._text.count("const(") > len(self._definitions)
            module = self._imported_module(name)
            return self.constant(name) is _VARIES and not (module and module._definitions and module.vanishes())

        return [alias for alias in statement.names if is_needed(alias.asname or alias.name)]

    def prepared(self) -> str:
        for name in self._definitions:
            self.constant(name)  # a faulty definition is reported even if nothing uses it
        edits: list[_Edit] = []
        for statement in self._tree.body:
            edits += [(statement, "")] if self._goes(statement) else self._edits(statement, self._tree)
        return _edited(self._text, edits)

    def _edits(self, node: ast.AST, parent: ast.AST) -> Iterator[_Edit]:
        match node:
            case ast.Constant():
                return
            case ast.ImportFrom(module, names, level):
                if (kept := self._still_imported(node)) != names:
                    yield node, ast.unparse(ast.ImportFrom(module, kept, level)) if kept else "pass"
                return
            case ast.Name(name, ast.Store() | ast.Del()) | ast.arg(name) if self.constant(name) is not _VARIES:
                raise self._mistake(node.lineno, f"{name} is a constant, and cannot also be a variable")
            case ast.JoinedStr():
                # Before Python 3.12, the parts of an f-string have no reliable position in the text.
                alone = ast.unparse(node)
                parts = ast.iter_child_nodes(ast.parse(alone, mode="eval").body)
                if edits := [edit for part in parts for edit in self._edits(part, node)]:
                    yield node, _edited(alone, edits)
                return
            case ast.expr() if (value := self._value(node)) is not _VARIES:
                literal = repr(value)
                yield node, f"({literal})" if literal[0] == "-" or isinstance(parent, ast.Attribute) else literal
                return
            case ast.stmt() if _is_for_type_checker(node):
                return
        for child in ast.iter_child_nodes(node):
            yield from self._edits(child, node)


def _definition(statement: ast.stmt) -> tuple[str, ast.expr] | None:
    """The name and the expression of `NAME = const(expression)`."""
    match statement:
        case ast.Assign([ast.Name(name)], ast.Call(ast.Name("const"), [expression])):
            return name, expression
        case ast.AnnAssign(ast.Name(name), _, ast.Call(ast.Name("const"), [expression])):
            return name, expression
    return None


def _is_for_type_checker(statement: ast.AST) -> bool:
    match statement:
        case ast.If(ast.Constant(False), _, []):
            return True
    return False


def _statements(parent: ast.AST) -> Iterator[ast.AST]:
    """Every statement that can run, at any depth."""
    for child in ast.iter_child_nodes(parent):
        if not isinstance(child, ast.expr) and not _is_for_type_checker(child):
            yield child
            yield from _statements(child)


def _folded(op: ast.AST, *operands: Any) -> Any:
    if type(op) not in _OPERATORS or any(type(each) is not int for each in operands):
        return _VARIES
    try:
        value = _OPERATORS[type(op)](*operands)
    except (ArithmeticError, ValueError):
        return _VARIES
    return value if type(value) is int else _VARIES


def _edited(text: str, edits: list[_Edit]) -> str:
    """Replace the text of each node. Line ends fill up what is missing, so that what follows stays on its line."""
    lines = text.encode().splitlines(keepends=True)  # the parser counts columns in bytes
    for node, new in sorted(edits, key=lambda edit: (edit[0].lineno, edit[0].col_offset), reverse=True):
        first, last = node.lineno - 1, (node.end_lineno or node.lineno) - 1
        line_ends = "\n" * (last - first)
        new = f"({new}{line_ends})" if line_ends and isinstance(node, ast.expr) else new + line_ends
        joined = lines[first][: node.col_offset] + new.encode() + lines[last][node.end_col_offset :]
        lines[first : last + 1] = [joined, *[b""] * (last - first)]
    return b"".join(lines).decode()
