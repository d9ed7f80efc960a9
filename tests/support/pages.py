"""The code blocks of the documentation's pages."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
LIBRARIES_PAGE = DOCS / "guide" / "libraries.md"


def fenced(page):
    """The language and text of each of a page's blocks, in order."""
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def blocks(page, language, section=None):
    """A page's blocks in one language: all, or those under the heading `## section`."""
    text = page.read_text(encoding="utf-8")
    if section is not None:
        text = text.split(f"\n## {section}\n")[1].split("\n## ")[0]
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.M | re.S)
