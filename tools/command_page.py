"""The reference of the commands, from their help texts."""

import re
from collections import Counter
from typing import Any

import typer.main

from controller.cli import app
from tools.key_page import duration

INTRODUCTION = """# Commands

Run each as `thermofleet COMMAND`. Its answer goes to standard output, and logs to standard error.
The exit status is 0 when done, 1 after a failure while running, and 2 for bad input. Write a
duration as `90s`, `5m` or `2h`. Defaults are in brackets. [Output](output.md) explains `--json`."""

_HOW_TO_WRITE_A_DURATION = re.compile(r" ?Such as 90s.*")


def text() -> str:
    group: Any = typer.main.get_command(app)
    commands = {name: command for name, command in group.commands.items() if not command.hidden}
    counts = Counter(_line(option) for command in commands.values() for option in _options(command))
    shared = [line for line, count in counts.items() if count > 1]
    parts = [INTRODUCTION]
    for name, command in commands.items():
        parts += _section(name, command, shared)
    parts += ["## Shared options", "\n".join(sorted(shared))]
    parts += ["## Before the command", "\n".join(map(_line, _options(group)))]
    return "\n\n".join(parts)


def _section(name: str, command: Any, shared: list[str]) -> list[str]:
    """Options that several commands have are only named here."""
    options = _options(command)
    arguments = [_argument(param) for param in command.params if not _is_option(param)]
    summary = " ".join(command.help.replace("\b", "").split())
    named = [f"`{option.opts[0]}`" for option in options if _line(option) in shared]
    if named:
        summary += f" Takes {', '.join(named)}."
    lines = [line for line in map(_line, options) if line not in shared]
    parts = [f"## `{' '.join([name, *arguments])}`", summary]
    return [*parts, "\n".join(lines)] if lines else parts


def _is_option(param: Any) -> bool:
    return bool(param.opts[0].startswith("-"))


def _options(command: Any) -> list[Any]:
    return [param for param in command.params if _is_option(param) and not param.hidden]


def _argument(param: Any) -> str:
    name = (param.metavar or param.name).upper() + ("..." if param.nargs < 0 else "")
    return name if param.required else f"[{name}]"


def _line(option: Any) -> str:
    names = "/".join([*option.opts, *option.secondary_opts])
    meaning = _HOW_TO_WRITE_A_DURATION.sub("", " ".join((option.help or "").split()))
    return " ".join(filter(None, ["-", f"`{names}`", meaning, _default(option)]))


def _default(option: Any) -> str:
    if option.default is None or isinstance(option.default, bool):
        return ""
    if isinstance(option.default, float):
        shown = duration(option.default) if option.metavar == "TIME" else f"{option.default:g}"
        return f"[{shown}]"
    return f"[{option.default}]"
