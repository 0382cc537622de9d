"""Every link in the manual, and every page that the program's messages name, leads somewhere."""

import re
from urllib.parse import unquote

import pytest

from host.tests.manual.pages import PAGES, ROOT, anchors, links, name_of


def exists(folder, link, page=None):
    path, _, anchor = unquote(link).partition("#")
    target = folder / path if path else page
    return target.exists() and (not anchor or anchor in anchors(target))


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_and_anchors_exist(page):
    assert [link for link in links(page) if "://" not in link and not exists(page.parent, link, page)] == []


def test_the_index_lists_every_page():
    listed = {(ROOT / "docs" / link.partition("#")[0]).resolve() for link in links(ROOT / "docs/README.md")}
    assert [name_of(page) for page in PAGES if page.name != "README.md" and page.resolve() not in listed] == []


def test_pages_named_in_the_source_exist():
    files = [path for folder in ("host", "firmware", "hil_tests") for path in (ROOT / folder).rglob("*.py")]
    named = {link for path in files for link in re.findall(r"docs/[\w/-]+\.md(?:#[\w-]+)?", path.read_text("utf-8"))}
    assert named
    assert [link for link in sorted(named) if not exists(ROOT, link)] == []
