"""Reading the manual's Markdown."""

import re
from pathlib import Path

from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[3]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text("utf-8"))


def fences(page):
    return [token for token in tokens(page) if token.type == "fence"]


def commands(fence, kinds=("sh",)):
    """The lines of a shell block, with continued lines joined."""
    lines = fence.content.replace("\\\n", " ").splitlines() if fence.info in kinds else []
    return [line.strip() for line in lines if line.strip() and not line.startswith("#")]


def links(page):
    parts = [child for token in tokens(page) for child in token.children or ()]
    return [target for part in parts if (target := part.attrGet("href") or part.attrGet("src"))]


def anchors(page):
    """The names that GitHub gives to the headings."""
    found = tokens(page)
    titles = [found[at + 1].content for at, token in enumerate(found) if token.type == "heading_open"]
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}
