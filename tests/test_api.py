"""The public surface changes only on purpose, and docs/api.md tells the truth about it."""

import ast
import inspect
import pickle
import re
from collections import defaultdict
from importlib import import_module

import numpy as np
import pytest

import smstream
from tests.support.captures import gaussian
from tests.support.environment import ROOT
from tests.support.manual import PAGES, blocks

PAGE = (ROOT / "docs/api.md").read_text("utf-8")

# What the manual of release 0.1.0 names. Never take anything out.
RELEASED = {
    "smstream": """SMCMGSCBeamformer SMCMDFPBeamformer CMGSCBeamformer MVGSCBeamformer MVDRBeamformer
        DelayAndSumBeamformer BeamOutput Status FixedBound PDB PIDB AntennaArray UCA ULA SmstreamError""",
    "smstream.dsp.solutions": "mvdr_weights wiener_weights cm_gsc_weights blocking_matrix",
    "smstream.formats.base.format": "Format",
    "smstream.formats.base.output": "FileWriter",
    "smstream.formats.base.recording": "Capture Recording",
    "smstream.formats.base.sample_formats": "SAMPLE_FORMATS",
    "smstream.formats.base.snapshots": "Stored",
    "smstream.grc": "Beamformer ChainSink ChainSource",
    "smstream.sim.paper_model": "paper_scene",
    "smstream.sim.printed_theory": "printed_theory cm_gsc_operations sm_cm_gsc_operations",
    "smstream.sim.scene": "Emitter Scene",
    "smstream.sim.scores": """output_sinr_db segment_sinrs_db weights_sinr_db optimum_sinr_db antenna_sinr_db
        delay_and_sum_sinr_db segment_score_db capture_reference wiener_bound_db""",
    "smstream.sim.steady_state": "predict_steady_state",
    "smstream.sim.synthesis": "SceneStream synthesize",
    "smstream.stream.control": "Command send_command",
}
ADDED = {"smstream": "send receive receive_telemetry Frame Telemetry separate Signal"}

BEAMFORMERS = [name for name in smstream.__all__ if name.endswith("Beamformer")]
X = gaussian(np.random.default_rng(0), 3000, 4)


def pairs(table):
    moved = smstream.moved.NEW_PATH_OF
    return {(moved.get(module, module), name) for module, names in table.items() for name in names.split()}


def listed():
    table = defaultdict(str)
    for module, names in re.findall(r"(?m)^\| `(smstream[\w.]*)` \| (.*?) \|", PAGE):
        table[module] += re.sub("[`,]", " ", names)
    return pairs(table)


def test_the_page_lists_the_public_surface():
    assert listed() == pairs(RELEASED) | pairs(ADDED)
    assert {name for module, name in listed() if module == "smstream"} == set(smstream.__all__)


@pytest.mark.parametrize(("module", "names"), [*RELEASED.items(), *ADDED.items()], ids=[*RELEASED, *ADDED])
def test_every_path_imports(module, names):
    if module == "smstream.grc":  # which only GNU Radio's Python can import, as its own tests do
        source = (ROOT / "smstream/grc/__init__.py").read_text()
        assert ast.literal_eval(re.search("__all__ = (.*)", source)[1]) == names.split()
    else:
        assert [name for name in names.split() if not hasattr(import_module(module), name)] == []


def test_the_manual_imports_only_public_names():
    code = "\n".join(block.text for page in PAGES for block in blocks(page, "python"))
    imports = [node for node in ast.walk(ast.parse(code)) if isinstance(node, ast.ImportFrom)]
    used = {(node.module, each.name) for node in imports for each in node.names if "smstream" in node.module}
    modules = {tuple(module.rsplit(".", 1)) for module, _ in listed()}
    assert used - listed() - modules == set()


def test_signatures_are_as_written():
    written = [
        call for call in re.findall(r"(?m)^(?:\| )?`(\w+)(\(.*?\))`", PAGE) if call[0] in smstream.__all__
    ]
    assert {"SMCMGSCBeamformer", "send"} <= {name for name, _ in written}
    for name, parameters in written:
        real = inspect.signature(getattr(smstream, name)).parameters.values()
        bare = inspect.Signature([each.replace(annotation=each.empty) for each in real])
        assert str(bare).replace("'", '"') == parameters, name


@pytest.mark.parametrize("name", BEAMFORMERS)
def test_every_beamformer_does_what_the_page_says(name):
    dynamic_bound = {"noise_power": 1.0} if name == "SMCMDFPBeamformer" else {}
    beamformer, other = (getattr(smstream, name)(smstream.ULA(4), 70, **dynamic_bound) for _ in range(2))
    for member in re.findall(r"(?m)^\| `(\w+)[`(]", PAGE.partition("| Member |")[2].partition("\n\n")[0]):
        assert hasattr(beamformer, member), member

    first = beamformer.process(X)
    assert [(each.shape, each.dtype) for each in first] == [((3000,), kind) for kind in ("c8", "?", "f4")]
    assert len(beamformer.process(X[:0]).y) == 0
    other.set_state(beamformer.get_state())
    twins = [other, beamformer.copy(), pickle.loads(pickle.dumps(beamformer))]
    beamformer.weights[:] = 9  # a copy
    y = beamformer.process(X).y
    assert [np.array_equal(twin.process(X).y, y) for twin in twins] == [True] * 3

    beamformer.frozen, held = True, beamformer.weights
    assert not beamformer.process(X).updated.any()
    np.testing.assert_array_equal(beamformer.weights, held)
    beamformer.frozen = False
    beamformer.reset()
    np.testing.assert_array_equal(beamformer.process(X).y, first.y)

    if name.startswith("SM"):
        beamformer.set_bound(smstream.FixedBound(0.5))
    else:
        assert not first.gamma.any()
        with pytest.raises(smstream.SmstreamError, match="no bound"):
            beamformer.set_bound(smstream.FixedBound(0.5))


@pytest.mark.parametrize(
    "mistake",
    [
        lambda make: make().process(X[:, :3]),
        lambda make: make().process(X.real),
        lambda make: make().steer(400),
        lambda make: make(mode="paper"),
        lambda make: make(noise_power=1),
        lambda make: make(v=2),
        lambda make: make(initial_weights=np.ones(4)),
    ],
)
def test_a_wrong_shape_type_or_parameter_is_a_value_error_too(mistake):
    with pytest.raises(smstream.SmstreamError) as caught:
        mistake(lambda **options: smstream.SMCMGSCBeamformer(smstream.ULA(4), 70, **options))
    assert isinstance(caught.value, ValueError)
