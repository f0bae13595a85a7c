"""The manual stays true: its links lead somewhere, and its walk-through and its API example run."""

import re
import shlex

import pytest

from tests.support.environment import ROOT
from tests.support.processes import free_endpoint, smstream

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"))


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text("utf-8"))
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name}" not in readme] == []


def test_the_api_example_prints_what_it_says(capsys):
    (example,) = blocks("api.md", "python")
    exec(example)
    assert example.endswith(f"# {capsys.readouterr().out}")


def test_the_walk_through(tmp_path, start):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    *steps, chain = blocks("first-signal.md", "sh")
    for step in steps:
        summary = smstream(*shlex.split(step)[1:], cwd=tmp_path).stdout
    assert "locked" in summary
    for endpoint in set(re.findall(r"tcp://\S+", chain)):
        chain = chain.replace(endpoint, free_endpoint())
    for block in [start(*shlex.split(line)[1:], cwd=tmp_path) for line in chain.splitlines()]:
        block.finish()
    assert (tmp_path / "chain.sigmf-data").read_bytes() == (tmp_path / "voice.sigmf-data").read_bytes()
