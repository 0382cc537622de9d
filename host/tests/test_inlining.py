"""Inlining constants changes neither what the firmware computes nor the line that anything is on."""

import ast

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from psds.core.errors import PsdsError
from psds.core.firmware_files import firmware_root, firmware_sources
from psds.core.inlining import inline_constants

LAYOUT = '''"""Sizes."""
from micropython import const
HEADER = const(9)
FRAME: int = const(HEADER + 8)
BACK = const(-2)
NAMES = const(("a", b"b", HEADER))
'''


def prepared(text, path="p/radio/chip.py", **others):
    sources = {"p/__init__.py": "", "p/layout.py": LAYOUT, "p/radio/__init__.py": "", path: text}
    return inline_constants(sources | {f"p/{name}.py": each for name, each in others.items()})[path]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("from ..layout import FRAME\nx = FRAME", "\nx = 17"),
        ("from p.layout import FRAME as F\nx = 'µ', F", "\nx = 'µ', 17"),
        ("from .. import layout\nx = layout.FRAME - 1", "\nx = 16"),
        ("from ..other import (\n  A,\n  f,\n)\nx = f(A)", "from ..other import f\n\n\n\nx = f(18)"),
        ("from ..other import HEADER\nx = HEADER", "\nx = 9"),
        ("def f():\n  from ..layout import BACK\n  return BACK ** y", "def f():\n  pass\n  return (-2) ** y"),
        ("from ..layout import HEADER\nx = HEADER.to_bytes(1)", "\nx = (9).to_bytes(1)"),
        ("from ..layout import HEADER\nx = f'{HEADER + 1:02} {y}'", "\nx = f'{10:02} {y}'"),
        ("from ..layout import NAMES\nx = NAMES[y]", "\nx = ('a', b'b', 9)[y]"),
        ("x = y & (1 << 30) - 1, 1 / 2, 1 // 0", "x = y & 1073741823, 1 / 2, 1 // 0"),
        ("x = [1 +\n  2, 3 + 4]\ny = 0", "x = [(3\n), 7]\ny = 0"),
        ("if False:\n  from typing import Any\nx = 0", "\n\nx = 0"),
    ],
)
def test_what_is_replaced(text, expected):
    other = "from .layout import HEADER\nA = const(2 * HEADER)\ndef f(x): pass"
    assert prepared(text, other=other) == expected


def test_a_module_of_constants_is_left_out():
    assert set(inline_constants({"p/__init__.py": '"""Doc."""', "p/layout.py": LAYOUT})) == {"p/__init__.py"}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("A = const(f())", "line 1: the value of A is not a constant"),
        ("A = const(B)\nB = const(A)", "is not a constant"),
        ("A = const(1)\ndef f(A): pass", "line 2: A is a constant"),
        ("from ..layout import HEADER\nHEADER += 1", "line 2: HEADER is a constant"),
        ("x = (", "chip.py, line 1"),
    ],
)
def test_mistakes_are_named(text, words):
    with pytest.raises(PsdsError, match=words):
        prepared(text + "\nz = 0")


expressions = st.recursive(
    st.sampled_from(["HEADER", "BACK", "y", "3", "0x10"]),
    lambda inner: st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from("+-*&|^"), inner),
        st.builds(str.format, st.sampled_from(["({})", "(\n{}\n)", "-{}", "~{}", "({}) ** 2", "({}) // 7"]), inner),
    ),
    max_leaves=8,
)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(expressions)
def test_any_arithmetic_keeps_its_value_and_its_lines(expression):
    text = f"from ..layout import BACK, HEADER\nx = {expression}\n"
    names = {"y": 5}
    exec(prepared(text), names)
    assert names["x"] == eval(expression, {"HEADER": 9, "BACK": -2, "y": 5})
    assert prepared(text).count("\n") == text.count("\n")


def test_the_firmwares_functions_stay_on_their_lines():
    def lines(text):
        functions = (node for node in ast.walk(ast.parse(text)) if isinstance(node, ast.FunctionDef))
        return {(node.name, node.lineno, node.end_lineno) for node in functions}

    for path, text in firmware_sources().items():
        assert lines(text) <= lines((firmware_root() / path).read_text(encoding="utf-8"))
        assert "= const(" not in text
