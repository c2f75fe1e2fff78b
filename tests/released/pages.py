"""The manual of release 0.1, of which `manual/` is a frozen copy. Never edit that."""

import re
from pathlib import Path

MANUAL = Path(__file__).with_name("manual")
PAGES = {path.stem: path.read_text("utf-8") for path in sorted(MANUAL.glob("*.md"))}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page], re.DOTALL)


def commands(page, heading):
    """The commands in the shell blocks under a heading."""
    script = "".join(re.findall(r"```sh\n(.*?)```", section(page, heading), re.DOTALL))
    return re.findall(r'^(?![#\n])((?:"[^"]*"|\\\n|[^\n"])+)', script, re.MULTILINE)


def section(page, heading):
    return re.split(r"\n##+ ", PAGES[page].split(f"# {heading}\n")[1])[0]


def names(page, heading):
    """The names in the first column of the tables under a heading."""
    cells = re.findall(r"^\| (`.*?) \|", section(page, heading), re.MULTILINE)
    found = [name for cell in cells for name in re.findall(r"`(.+?)`", cell)]
    assert found, heading
    return found
