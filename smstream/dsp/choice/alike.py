"""The last resort for Gaussian emitters with like spectra: only the geometry can tell them apart."""

from dataclasses import replace

import numpy as np

from smstream.dsp.choice.bearings import CALIBRATION, PlaneWaves, sector_of
from smstream.dsp.separation.components import Separation

_LEAST_MISFIT = 1e-4
_IN_SUBSPACE = 0.5  # share of a plane wave that must lie among the emitters, for one of them to be there


def resolve_towards(separation: Separation, waves: PlaneWaves, angle_deg: float) -> Separation:
    """Turn the members of each alike group so that one of them is what arrives from near the angle."""
    components = list(separation.components)
    for group in {
        tuple(sorted((k, *each.alike))) for k, each in enumerate(components) if each.alike and each.is_emitter
    }:
        subspace = separation.subspace
        sector = sector_of(waves, round(angle_deg))
        spare = len(subspace.powers) - subspace.sources
        if subspace.noise_is_known:  # MUSIC
            misfits = np.sum(np.abs(sector.vectors @ subspace.vectors[:, subspace.sources :].conj()) ** 2, 1)
            best = np.argmin(spare * np.log(misfits + _LEAST_MISFIT) + sector.penalties)
            wave, misfit = (
                sector.vectors[best],
                misfits[best] * len(subspace.powers) / spare + _LEAST_MISFIT,
            )
            if misfits[best] > _IN_SUBSPACE:
                continue
        else:
            wave, misfit = waves.towards(angle_deg), CALIBRATION
        weights = np.column_stack([components[k].weights for k in group])
        steering = np.column_stack([components[k].steering for k in group])
        responses = np.column_stack([components[k].response for k in group])
        powers, shares = 1 / np.sum(np.abs(weights) ** 2, axis=0), wave @ weights.conj()
        parts = [abs(np.vdot(each.weights, wave)) * np.linalg.norm(each.response) for each in components]
        if np.linalg.norm(responses @ shares) < max(
            part for k, part in enumerate([*parts, 0.5]) if k not in group
        ):
            continue  # what comes from there is another component, or nothing
        main = int(np.argmax(np.abs(shares) ** 2 * powers))
        # An error of the plane wave along a weak axis would have the signal cancel itself.
        shares *= powers**2 / (powers**2 + misfit * powers[main] ** 2)
        mixing = np.eye(len(group), dtype=complex)
        mixing[:, main] = shares
        order = [main, *(k for k in range(len(group)) if k != main)]
        rotation = np.linalg.qr(mixing[:, order])[0]
        for column, k in zip(rotation.T, order, strict=True):
            turned = weights @ column
            noise = components[group[k]].noise_share * np.vdot(turned, turned).real * powers[k]
            components[group[k]] = replace(
                components[group[k]],
                weights=turned,
                steering=steering @ column,
                response=responses @ column,
                noise_share=min(noise, 1.0),
            )
    return replace(separation, components=tuple(components))
