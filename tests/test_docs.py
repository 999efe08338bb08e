"""Every link in the docs, and every page that the source names, leads somewhere."""

import re
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
TRACKED = subprocess.check_output(["git", "ls-files"], cwd=ROOT, text=True).splitlines()
PAGES = [name for name in TRACKED if name.endswith(".md")]


def prose(page):
    return re.sub(r"(?ms)^```.*?^```", "", page.read_text())


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("name", PAGES)
def test_every_link_leads_to_a_file_and_a_heading(name):
    page, broken = ROOT / name, []
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose(page)):
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{path}#{anchor}")
    assert broken == []


def test_every_page_that_the_source_names_exists():
    named = {
        (name, page)
        for name in TRACKED
        if name.endswith((".py", ".yaml", ".txt", ".sh"))
        for page in re.findall(r"\bdocs/[\w/-]+\.md", (ROOT / name).read_text())
    }
    assert named
    assert sorted(each for each in named if not (ROOT / each[1]).exists()) == []
