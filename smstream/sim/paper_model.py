"""The paper's signal model, r = A b + n with BPSK users: its scenes, and their exact statistics."""

import itertools
from collections.abc import Sequence

import numpy as np

from smstream.array_types import Complexes, Reals
from smstream.dsp.beamformers.solutions import blocking_matrix, mvdr_weights
from smstream.errors import SettingError
from smstream.sim.scene import Emitter, Scene

PAPER_ELEMENTS = 16
MAX_USERS = 10


def paper_user(
    angle: float, *, above_db: float = 0.0, start: int = 0, elements: int = PAPER_ELEMENTS
) -> Emitter:
    """A BPSK user of modulus 1 after a unit-norm steering vector, or ``above_db`` stronger."""
    return Emitter(angle=angle, waveform="bpsk", power_db=above_db - 10 * np.log10(elements), start=start)


def paper_scene(
    angles: Sequence[float],
    snr_db: float = 15.0,
    *,
    elements: int = PAPER_ELEMENTS,
    length: int | None = None,
    seed: int = 0,
) -> Scene:
    """Equal users on a half-wavelength line. The first is wanted, and the SNR is after array gain."""
    users = tuple(paper_user(angle, elements=elements) for angle in angles)
    return Scene(channels=elements, emitters=users, noise_db=-snr_db, length=length, seed=seed)


class PaperModel:
    """A scene as the theory sees it. Given the symbols b, a snapshot is Gaussian about A b."""

    def __init__(self, scene: Scene) -> None:
        for user in scene.emitters:
            varies = user.offset or user.angular_rate or user.start or user.stop
            if user.waveform != "bpsk" or varies or (user.samples_per_symbol or 1) > 1:
                raise SettingError(
                    "the theory covers steady BPSK users at one sample per symbol; use paper_scene"
                )
        if len(scene.emitters) > MAX_USERS:
            raise SettingError(f"the theory covers at most {MAX_USERS} users, got {len(scene.emitters)}")
        self.noise_power = scene.noise_power
        self.steering = scene.antennas.steering(scene.wanted.angle)
        self.wanted = scene.response(scene.wanted)
        self.projection = blocking_matrix(self.steering, "css")
        self.responses: Complexes = np.array([scene.response(user) for user in scene.emitters])
        """(q, m) Aᵀ."""
        self.centres = np.array(list(itertools.product([1, -1], repeat=len(self.responses)))) @ self.responses
        """(2^q, m) A b for each equally likely b."""
        noise = self.noise_power * np.eye(scene.channels, dtype=complex)
        self.covariance: Complexes = self.responses.T @ self.responses.conj() + noise

    @property
    def blocked_powers(self) -> Reals:
        """(2^q,) E[‖B r‖²] given b."""
        return np.sum(np.abs(self.centres @ self.projection.T) ** 2, axis=1) + self.blocked_noise_power

    @property
    def blocked_noise_power(self) -> float:
        return (len(self.steering) - 1) * self.noise_power

    def optimum_weights(self, v: float) -> Complexes:
        """The paper's stand-in for w̃_opt: the Wiener filter, scaled to a gain of v."""
        return v * mvdr_weights(self.covariance, self.steering)

    def output_power(self, weights: Complexes) -> float:
        return float(np.vdot(weights, self.covariance @ weights).real)

    def mse(self, weights: Complexes) -> float:
        """E[|b₀ - wᴴ r|²]."""
        return 1 - 2 * float(np.vdot(weights, self.wanted).real) + self.output_power(weights)
