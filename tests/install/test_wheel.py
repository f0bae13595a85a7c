"""An install from a wheel is complete, with no checkout in sight."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.support.environment import ROOT, require

PATIENCE_S = 280


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    """Built as pip builds from a source archive. The libraries are borrowed from this environment."""
    folder = tmp_path_factory.mktemp("wheel")

    def build(target, source):
        command = [sys.executable, "-m", "hatchling", "build", "-t", target, "-d", folder]
        subprocess.run(command, cwd=source, check=True)
        return next(folder.glob("*.whl" if target == "wheel" else "*.tar.gz"))

    subprocess.run(["tar", "xf", build("sdist", ROOT)], cwd=folder, check=True)
    (source,) = folder.glob("smstream-*/")
    wheel = build("wheel", source)
    shutil.rmtree(source)
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder / "env"], check=True)
    (site,) = folder.glob("env/lib/*/site-packages")
    pip = [sys.executable, "-m", "pip", "--python", folder / "env/bin/python"]
    subprocess.run([*pip, "install", "--quiet", "--no-deps", "--no-index", wheel], check=True)
    (site / "libraries.pth").write_text(str(Path(np.__file__).parents[1]))
    return folder / "env"


@pytest.fixture
def shell(environment, tmp_path):
    """Runs commands as a user whose home is the empty current folder, and has an awkward name."""
    home = tmp_path / "it's ${home} é"
    home.mkdir()
    hidden = ("PYTHONPATH", "XDG_DATA_HOME", "GRC_")
    variables = {key: value for key, value in os.environ.items() if not key.startswith(hidden)}
    variables |= {"HOME": str(home), "PATH": f"{environment}/bin:/usr/bin:/bin"}

    def run(script, status=0):
        command = ["bash", "-ec", script]
        result = subprocess.run(
            command, cwd=home, env=variables, capture_output=True, text=True, timeout=PATIENCE_S
        )
        assert result.returncode == status, result.stdout + result.stderr
        assert "Traceback" not in result.stderr, result.stderr
        return result.stdout + result.stderr

    run.home = home
    return run


def test_it_has_the_examples_and_the_web_page(shell, environment):
    assert str(environment) in shell("python -c 'import smstream; print(smstream.__file__)'")
    shell("smstream examples; smstream info examples/scenes/jammer.toml")
    (site,) = environment.glob("lib/*/site-packages")
    packed = [path for path in (site / "smstream/install/examples").rglob("*.*") if path.suffix != ".pyc"]
    assert len(packed) > 10
    for name in (path.relative_to(site / "smstream/install") for path in packed):
        assert (shell.home / name).read_bytes() == (ROOT / name).read_bytes()
    for path in (ROOT / "smstream").rglob("static/*"):
        assert (site / path.relative_to(ROOT)).exists()
    assert not {"examples", "blocks"} & {path.name for path in site.iterdir()}


def test_an_edited_example_is_kept(shell):
    shell("smstream examples; smstream examples; cd examples; echo mine > steering.grc; rm client.py")
    assert "steering.grc already exists; add --force" in shell("smstream examples", status=1)
    assert shell("cat examples/steering.grc; test ! -e examples/client.py") == "mine\n"
    assert "options:" in shell("smstream examples --force; cat examples/steering.grc examples/client.py")


def test_bash_completes_commands_and_flags(shell):
    script = """
        export _TYPER_COMPLETE_TEST_DISABLE_SHELL_DETECTION=1
        source <(smstream --show-completion bash)
        function=$(complete -p smstream | sed 's/.*-F \\([^ ]*\\).*/\\1/')
        offer() { COMP_WORDS=(smstream "$@") COMP_CWORD=$#; $function smstream; echo "${COMPREPLY[@]}"; }
        offer pro
        offer process x.npy --bandw
    """
    assert shell(script).splitlines() == ["process", "--bandwidth"]


def test_one_command_gives_a_stock_gnu_radio_the_blocks(shell):
    require(Path("/usr/bin/grcc").exists(), "gnuradio")
    shell("smstream examples; smstream gnuradio")
    printed = shell("PATH=/usr/bin:/bin; grcc examples/beamformer.grc; /usr/bin/python3 beamformer.py")
    assert float(printed.partition("Beamformer: SINR ")[2].split()[0]) > 24
    shell("smstream gnuradio --remove")
    assert not [*shell.home.rglob("*.block.yml"), *shell.home.rglob("site-packages")]
    shell("smstream --version")  # the link went, and not the package behind it


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ('PATH="${PATH%%:*}" smstream gnuradio', "no grcc on the path"),
        ("smstream gnuradio --python python", "No module named 'gnuradio'"),
        ("smstream gnuradio --python nowhere/python", "No such file"),
    ],
)
def test_a_missing_gnu_radio_is_named(shell, script, message):
    said = shell(script, status=1)
    assert message in said
    assert "--python" in said
    assert not list(shell.home.iterdir())
