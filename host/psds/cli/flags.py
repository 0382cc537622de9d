"""Putting the command line's flags into the library's messages."""

import re

import click

_ARGUMENT = re.compile(r"`([a-z][a-z0-9_]*)`")
_UNIT = re.compile(r"_(m|s|hz|mhz|deg)$")


def with_flags(message: str, command: click.Command | None = None) -> str:
    """Replace each `argument` by the running command's flag for it, such as `height_m` by --height."""
    if command is None and (context := click.get_current_context(silent=True)):
        command = context.command
    flags: dict[str | None, str] = {}
    for option in command.params if command else ():
        for flag in option.opts:
            if flag.startswith("--") or option.opts == ["-n"]:
                flags |= {option.name: flag, flag[2:].replace("-", "_"): flag}

    def flag_for(match: re.Match[str]) -> str:
        name = match[1]
        spellings = (name, _UNIT.sub("", name), name.removesuffix("s"))
        return next((flags[each] for each in spellings if each in flags), match[0])

    return _ARGUMENT.sub(flag_for, message)
