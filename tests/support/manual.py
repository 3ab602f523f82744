"""What the manual tells users to type."""

import re
import shlex
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def text_of(name):
    return next(page for page in PAGES if page.stem == name).read_text()


def blocks(name, language="sh"):
    return re.findall(rf"```{language}\n(.*?)```", text_of(name), re.DOTALL)


def commands_in(text):
    """The arguments of each `thermofleet` command, on a line of its own or in backticks."""
    return [
        shlex.split(line, True) for line in re.findall("(?:^|`)thermofleet ([^`\n]*)", text, re.M)
    ]
