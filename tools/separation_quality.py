"""Scores `smstream.separate` against the true signals, beside ssspy's complex ICA if that imports.

Usage, from the top of the checkout: python -m tools.separation_quality [--captures FOLDER] [--write]
"""

import argparse
import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import scipy.io

import smstream
from smstream.array_types import Complexes, Reals, Samples
from smstream.sim.scene import Emitter, Scene
from smstream.sim.scores import output_sinr_db
from smstream.sim.synthesis import synthesize
from tools.pages import DOCS, Rows, fill, markdown_table

WAVEFORMS = (
    "fm",
    "shaped-qpsk",
    "qam16",
    "am",
    "ssb",
    "ook",
    "fsk-bursts",
    "ofdm",
    "tone",
    "sweep",
    "pulsed-noise",
)
LENGTH, LONG = 131_072, 1_000_000

_PEER_SNAPSHOTS, _PEER_STEPS = 32_768, 150


def unlike_emitters(count: int, channels: int, seed: int, length: int = LENGTH) -> Scene:
    """Each has its own waveform, a random response, and an SNR of 15 to 35 dB at one antenna."""
    rng = np.random.default_rng(seed)
    emitters = tuple(
        Emitter(
            angle=20 + 30 * k,
            waveform=str(waveform),
            power_db=rng.uniform(0, 20),
            offset=rng.uniform(-2e4, 2e4),
        )
        for k, waveform in enumerate(rng.choice(WAVEFORMS, count, replace=False))
    )
    return Scene(
        channels=channels, length=length, seed=seed, noise_db=-15, random_response=1, emitters=emitters
    )


def changing(seed: int, length: int = LONG) -> Scene:
    """One emitter moves by 10°, one is silent for half of the time, and the strongest starts late."""
    rng = np.random.default_rng(seed)
    mover, talker, late = (
        str(each) for each in rng.choice(("fm", "shaped-qpsk", "gmsk", "qam16"), 3, replace=False)
    )
    pause = int(length * rng.uniform(0.2, 0.4))
    emitters = (
        Emitter(angle=rng.uniform(40, 55), waveform=mover, angular_rate=10e6 / length),
        Emitter(
            angle=rng.uniform(85, 100), waveform=talker, power_db=5, stop=pause, period=pause + length // 2
        ),
        Emitter(
            angle=rng.uniform(120, 140), waveform=late, power_db=15, start=int(length * rng.uniform(0.3, 0.7))
        ),
    )
    return Scene(channels=5, length=length, seed=seed, noise_db=-15, phase_error_deg=20, emitters=emitters)


def true_signals(scene: Scene) -> list[Samples]:
    """What each emitter sends, which does not depend on the array."""
    marked = [
        tuple(replace(each, wanted=each is wanted) for each in scene.emitters) for wanted in scene.emitters
    ]
    plain = Scene(channels=2, angles="kraken", length=scene.length, seed=scene.seed, rate=scene.rate)
    return [synthesize(replace(plain, emitters=emitters)).signal for emitters in marked]


def losses_db(x: Samples, signals: Sequence[Samples], outputs: Sequence[Complexes]) -> Reals:
    """The SINR of the best fixed weights for each true signal, less that of the nearest output."""
    z = x.astype(complex)
    fitted = z @ np.linalg.solve(z.T.conj() @ z, z.T.conj() @ np.column_stack(signals))
    reached = [max((output_sinr_db(y, signal) for y in outputs), default=-30.0) for signal in signals]
    return (
        np.array([output_sinr_db(y, signal) for y, signal in zip(fitted.T, signals, strict=True)]) - reached
    )


def peer_outputs(x: Samples, count: int) -> list[Complexes]:
    """ssspy's natural-gradient ICA on one bin, which is plain complex ICA. It is told the count.

    Its own Laplace score suits only a high kurtosis, so each output gets the score that suits it.
    """
    from ssspy.bss.fdica import NaturalGradFDICA

    def score(y: Complexes) -> Complexes:
        power = np.abs(y) ** 2
        level = power.mean(-1, keepdims=True)
        is_steady = np.mean(power**2, axis=-1, keepdims=True) < 2 * level**2
        return y / level * np.where(is_steady, power / level / 2, 1.5 / np.sqrt(power / level + 0.1))

    z = x.astype(complex)
    powers, vectors = np.linalg.eigh(z.T @ z.conj() / len(z))
    whitened = (vectors[:, -count:].T.conj() @ z.T) / np.sqrt(powers[-count:, None])
    ica = NaturalGradFDICA(
        0.3, np.abs, score, permutation_alignment=False, scale_restoration=False, record_loss=False
    )
    ica(np.ascontiguousarray(whitened[:, None, :: len(z) // _PEER_SNAPSHOTS]), n_iter=_PEER_STEPS)
    return list(ica.demix_filter[0] @ whitened)


def _spread(values: Sequence[float]) -> str:
    return f"{np.median(values):z.1f} / {max(values):z.1f}"


def _scenes(seeds: range) -> Rows:
    has_peer = find_spec("ssspy") is not None
    rows: dict[str, tuple[Callable[[int], Scene], range]] = {
        "4 emitters on 6 antennas": (lambda seed: unlike_emitters(4, 6, seed), seeds),
        "4 on 4": (lambda seed: unlike_emitters(4, 4, seed), seeds),
        "2 on 2": (lambda seed: unlike_emitters(2, 2, seed), seeds),
        "3 on 5: moving, pausing and late": (changing, seeds[: max(len(seeds) // 4, 1)]),
    }
    yield ["Scene", "Right count", "Loss", "SINR estimate's error", *(["Loss of ssspy"] * has_peer)]
    for name, (make, draws) in rows.items():
        right, ours, errors = 0, [], []
        theirs: list[float] = []
        for scene in map(make, draws):
            x, signals = synthesize(scene).x, true_signals(scene)
            found = smstream.separate(x)
            right += len(found) == len(signals)
            ours += losses_db(x, signals, [each.y for each in found]).tolist()
            errors += [abs(each.sinr_db - max(output_sinr_db(each.y, s) for s in signals)) for each in found]
            theirs += losses_db(x, signals, peer_outputs(x, len(signals))).tolist() if has_peer else []
        yield [name, f"{right} of {len(draws)}", *map(_spread, filter(None, (ours, errors, theirs)))]


def _captures(folder: Path) -> Rows:
    packets = scipy.io.loadmat(folder / "wifi/samples.mat")["samples"]
    groups = {
        "QPSK on nine RTL-SDRs": [scipy.io.loadmat(path)["X"] for path in folder.glob("signal*.mat")],
        "A tone on an RFSoC": [scipy.io.loadmat(path)["rawData"] for path in folder.glob("tones/*.mat")],
        "Wi-Fi indoors, with echoes": [packets.transpose(2, 0, 1).reshape(-1, packets.shape[1])],
    }
    yield ["One real emitter", "Comes out as one"]
    for name, captures in groups.items():
        yield [name, f"{sum(len(smstream.separate(x)) == 1 for x in captures)} of {len(captures)}"]


def main() -> None:
    parser = argparse.ArgumentParser("python -m tools.separation_quality", description="Measure separate.")
    parser.add_argument("--draws", type=int, default=20, help="random scenes in each row (default: 20)")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--captures", type=Path, help="folder with the real captures")
    parser.add_argument("--write", action="store_true", help="put the tables into docs/quality.md")
    options = parser.parse_args()
    if options.draws < 1:
        parser.error("give at least one draw")
    logging.getLogger("smstream").setLevel(logging.ERROR)
    tables = {"separation": _scenes(range(options.first_seed, options.first_seed + options.draws))}
    if options.captures:
        tables["lone"] = _captures(options.captures)
    page = DOCS / "quality.md"
    for name, rows in tables.items():
        print(table := markdown_table(rows), flush=True)
        if options.write:
            page.write_text(fill(page.read_text("utf-8"), name, table), "utf-8")


if __name__ == "__main__":
    main()
