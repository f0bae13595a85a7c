"""Puts our blocks where GNU Radio Companion finds them, in a form that its Python can run.

GNU Radio is tied to one Python and to that Python's NumPy, which are seldom ours. So the blocks get
a private environment on top of those two, with our other dependencies and a link to this package.
Their import line names it, and Companion needs no special way of starting.
"""

import json
import logging
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from importlib.metadata import requires
from pathlib import Path

from smstream.errors import SmstreamError
from smstream.files import write_atomically
from smstream.install.shipped import PACKAGE, shipped

log = logging.getLogger(__name__)

_IMPORT = "import smstream.grc"
_ASK = """
import json, sys, numpy
from gnuradio import gr
from gnuradio.grc.core.Config import Config
blocks = Config(gr.version(), prefs=gr.prefs()).hier_block_lib_dir
print(json.dumps([gr.version(), blocks, sys.prefix, sys.version_info[:2], numpy.__version__]))
"""


@dataclass(frozen=True)
class GnuRadio:
    python: Path
    version: str
    blocks: Path
    """The user's own folder of blocks."""
    prefix: Path
    python_version: tuple[int, ...]
    numpy_version: str


def find_gnuradio(python: Path | None) -> GnuRadio:
    """Ask ``python``, or else the Python beside ``grcc``."""
    advice = "install GNU Radio 3.10, or name its Python with --python"
    if python is None:
        if not (grcc := shutil.which("grcc")):
            raise SmstreamError(f"there is no grcc on the path; {advice}")
        python = Path(grcc).resolve().with_name("python3")
    answer = _run([python, "-c", _ASK], f"{python} cannot import GNU Radio", advice)
    version, blocks, prefix, python_version, numpy_version = json.loads(answer.splitlines()[-1])
    return GnuRadio(python, version, Path(blocks), Path(prefix), tuple(python_version), numpy_version)


def install_blocks(gnuradio: GnuRadio) -> None:
    """The blocks appear only once their import has been seen to work."""
    if gnuradio.python_version < (3, 11):
        raise SmstreamError(
            f"the blocks need Python 3.11 or later, and GNU Radio's {gnuradio.python} is older; "
            "use its stock ZMQ blocks with gr+tcp:// instead"
        )
    line = _IMPORT
    if gnuradio.prefix != Path(sys.prefix):
        line = f"import sys; sys.path.insert(0, {_literal(_make_environment(gnuradio))}); {line}"
    trial = f"{line}; smstream.grc.Beamformer(4, 90)"  # which compiles the loops, too
    log.info("trying the blocks, and compiling them for this machine")
    _run([gnuradio.python, "-c", trial], "the blocks do not work in this GNU Radio", "use gr+tcp:// instead")
    gnuradio.blocks.mkdir(parents=True, exist_ok=True)
    for block in _definitions():
        text = block.read_text("utf-8").replace(f"imports: {_IMPORT}", f"imports: {json.dumps(line)}")
        write_atomically(gnuradio.blocks / block.name, text.encode())


def remove_blocks(gnuradio: GnuRadio) -> None:
    for block in _definitions():
        (gnuradio.blocks / block.name).unlink(missing_ok=True)
    if _environment().exists():
        shutil.rmtree(_environment())


def _definitions() -> list[Path]:
    return sorted(shipped("blocks").glob("*.block.yml"))


def _environment() -> Path:
    data = Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local/share")
    return data.absolute() / "smstream/gnuradio"


def _make_environment(gnuradio: GnuRadio) -> Path:
    """Returns the folder to import from."""
    folder = _environment()
    python = folder / "bin/python"
    log.info("installing what the blocks need into %s, which takes about a minute", folder)
    _run(
        [gnuradio.python, "-m", "venv", "--clear", "--system-site-packages", folder],
        f"cannot make an environment in {folder}",
        "on Debian and Ubuntu, install python3-venv",
    )
    needs = [each for each in requires("smstream") or () if "extra ==" not in each]
    _run(
        [python, "-m", "pip", "install", "--quiet", *needs, f"numpy=={gnuradio.numpy_version}"],
        f"pip cannot install the blocks' libraries beside GNU Radio's NumPy {gnuradio.numpy_version}",
        "check the network, and try again",
    )
    site = folder / "lib/python{}.{}/site-packages".format(*gnuradio.python_version)
    (site / PACKAGE.name).symlink_to(PACKAGE)
    return site


def _literal(path: Path) -> str:
    """In Python's notation, without the characters that start code in Companion's templates."""
    return repr(str(path)).replace("$", r"\x24").replace("<", r"\x3c")


def _run(command: list[str | Path], problem: str, advice: str) -> str:
    # From the root, lest a folder named gnuradio or smstream in the current one is imported.
    program = Path(shutil.which(command[0]) or command[0]).absolute()
    try:
        result = subprocess.run(
            [program, *command[1:]], capture_output=True, text=True, errors="replace", cwd="/"
        )
    except OSError as error:
        raise SmstreamError(f"{problem} ({error.strerror}); {advice}") from None
    if result.returncode:
        lines = (result.stderr.strip() or result.stdout.strip() or "it gave no reason").splitlines()
        raise SmstreamError(f"{problem} ({lines[-1]}); {advice}")
    return result.stdout
