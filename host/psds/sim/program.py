"""A user's own program for a simulated board: compiling it, and showing its errors."""

import __future__

import ast
import builtins
import traceback
from pathlib import Path
from types import CodeType

from psds.core.errors import PsdsError
from psds.files.program import ProgramError, read_program

LOOP_HOOK = "__loop_pass__"
NO_ANNOTATIONS = __future__.annotations.compiler_flag  # MicroPython never evaluates them


def compile_program(path: Path) -> CodeType:
    """Every pass of a loop calls LOOP_HOOK, so that time goes by even in `while True: pass`."""
    text = read_program(path)
    try:
        tree = ast.parse(text, str(path))
        for node in ast.walk(tree):
            if isinstance(node, ast.While | ast.For):
                call = ast.Call(ast.Name(LOOP_HOOK, ast.Load()), [], [])
                node.body.insert(0, ast.copy_location(ast.Expr(call), node))
        code: CodeType = compile(ast.fix_missing_locations(tree), str(path), "exec", NO_ANNOTATIONS)
    except SyntaxError as error:
        place = f"{path}, line {error.lineno}" if error.lineno else path
        raise PsdsError(f"There is a syntax error in {place}: {error.msg}", "Correct the program") from None
    except (ValueError, RecursionError, MemoryError):
        raise PsdsError(f"{path} is not a Python program", "Name a .py file") from None
    return code


def board_traceback(error: BaseException) -> str:
    """The traceback with only the frames that ran on the board."""
    frames = [each for each in traceback.walk_tb(error.__traceback__) if each[0].f_builtins is not vars(builtins)]
    lines = (*traceback.StackSummary.extract(iter(frames)).format(), *traceback.format_exception_only(error))
    return "Traceback (most recent call last):\n" + "".join(lines)


def program_error(address: int, error: BaseException) -> ProgramError:
    cure = "Correct the program"
    if isinstance(error, ImportError):
        cure = "If a real board has that module, put a stand-in of the same name beside the program"
    return ProgramError(f"The program on node {address} stopped with an error", cure, board_traceback(error))
