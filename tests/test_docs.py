"""The manual stays true: its links lead somewhere, and its commands and code run as they are typed."""

import contextlib
import functools
import re
from importlib.util import find_spec
from pathlib import Path

import pytest
from typer.main import get_command

from smstream.cli import app
from smstream.cli.help_pages import EXAMPLES
from smstream.sim.scores import output_sinr_db
from tests.support.chains import recorded
from tests.support.environment import ROOT
from tests.support.manual import PAGES, Block, Reader, blocks, commands

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pytest.fixture
def reader(tmp_path, tmp_path_factory):
    with contextlib.closing(Reader(tmp_path, tmp_path_factory.mktemp("terminals"))) as reader:
        yield reader


@pytest.fixture(scope="module")
def parser():
    """The real command line, with commands that do nothing once their settings have passed."""
    with_options = app.with_options
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(app, "with_options", lambda real: with_options(functools.wraps(real)(lambda _: 0)))
        return get_command(app.build_app())


def follow(reader, page):
    for block in blocks(page, "sh", "python"):
        if not block.excuse:
            reader.follow(block)
    reader.finish()


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text("utf-8"))
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


@each_page
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT)}" not in readme] == []


@each_page
def test_the_files_that_a_page_names_exist(page):
    for path in re.findall(r"`((?:smstream|tools|tests|examples|blocks)/[\w/.-]*)`", page.read_text("utf-8")):
        assert (ROOT / path).exists(), path


@each_page
def test_every_command_is_well_formed_even_if_it_cannot_run(page, parser):
    assert not blocks(page, "bash", "shell", "py"), "call it sh or python, so that it is run"
    for block in blocks(page, "python"):
        compile(block.text, page.name, "exec")
    lines = [line for block in blocks(page, "sh", "console") for line in block.lines]
    for program, *words in (command for line in lines for command in commands(line)):
        if program == "smstream" and not words[0].endswith("-completion"):
            assert not parser.main(words, "smstream", standalone_mode=False), words
        elif program == "make":
            assert re.search(rf"(?m)^{words[0]}:", (ROOT / "Makefile").read_text()), words
        elif program == "python" and words[0] == "-m" and words[1].startswith("tools."):
            origin = Path(find_spec(words[1]).origin)
            source = (origin.with_name("__main__.py") if origin.stem == "__init__" else origin).read_text()
            assert [word for word in words if word.startswith("--") and f'"{word}"' not in source] == []


def test_the_examples_in_the_help_are_well_formed(parser):
    for name in parser.commands:
        for example in EXAMPLES[name]:
            assert not parser.main([name, *example.split()], "smstream", standalone_mode=False), example
            assert all((ROOT / path).exists() for path in re.findall(r"examples/\S+", example))


@each_page
def test_commands_in_running_text_have_the_flags_that_it_gives_them(page, parser):
    for name, rest in re.findall(r"`smstream ([a-z]+)( [^`|]*--[^`|]*)", page.read_text("utf-8")):
        known = {flag for each in parser.commands[name].params for flag in each.opts}
        assert set(re.findall(r"(?<!\S)--[a-z-]+", rest)) <= {*known, "--help", "--help-all"}, f"{name}{rest}"


WALK_THROUGH = ROOT / "docs/first-signal.md"


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "sh", "python") and page != WALK_THROUGH],
    ids=lambda p: p.name,
)
def test_a_page_runs_as_typed(page, reader):
    follow(reader, page)


def test_the_walk_through_gives_what_it_promises(reader, tmp_path):
    follow(reader, WALK_THROUGH)
    (summary,) = (terminal.shown for terminal in reader.terminals if " process " in terminal.line)
    assert "locked" in summary
    chain, voice = (recorded(tmp_path / f"{name}.sigmf-meta") for name in ("chain", "voice"))
    assert output_sinr_db(chain[len(chain) // 2 :], voice[len(voice) // 2 :]) > 30


def test_the_api_example_prints_what_it_says(reader, capsys):
    example = blocks(ROOT / "docs/api.md", "python")[0]
    reader.follow(example)
    assert example.text.endswith(f"# {capsys.readouterr().out}")


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("smstream info absent.npy | cat", "absent.npy"),
        ("smstream sink x.npy --in tcp://127.0.0.1:5551 --no-such-flag", "no-such-flag"),
        ("echo kraken://krakensdr.local", "not run: REASON"),
    ],
)
def test_the_reader_notices_a_block_that_fails(reader, text, complaint):
    with pytest.raises(AssertionError, match=complaint):  # noqa: PT012
        reader.follow(Block("", "sh", text))
        reader.finish()
