"""What ties the noise of one layer to that of another, or one metal's to another's.

In effect each station has a random field of its own, and a layer's field is their sum, weighted by the
layer's held-out errors. So two layers are as correlated as those errors are, and yet each needs only its own
data. The label counts as a further station, so it decides where the data say little.
"""

import hashlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from gpukrige.checks import Floats
from gpukrige.engine.devices import Device
from gpukrige.model.model import Model
from gpukrige.predictors.local.hold_out import HoldOut
from gpukrige.space.frame import Frame, transformed
from gpukrige.space.names.layers import label_texts
from gpukrige.space.samples.samples import Samples

_GRAIN = 1000  # coincidence tolerances: places that close are one
_MOST_STATIONS = 1000
_LABEL_WEIGHT = 1.0  # as a standardised error
_LARGEST = 2.0  # root mean squares; or a few large errors would make chance correlations
_BUCKETS = 2048  # no fewer than the waves of a structure
_SPAN = 2.0**30


def number_of(label: object) -> int:
    """The same for a label in any stack, and in any type that a file gives it back in."""
    return int.from_bytes(hashlib.sha256(label_texts([label])[0].encode()).digest()[:6])


def hashed(places: Floats, frame: Frame) -> Floats:
    """(m,) A number from 0 to 1 for each of the places (d, m), which does not depend on the frame."""
    grain = 2.0 ** np.floor(np.log2(_GRAIN * frame.tolerance))
    turn, shift = frame.anchoring(len(places))
    state = np.zeros(1, dtype=np.uint64)
    shifted = list(places + shift[:, None])
    for axis in shifted if turn is None else transformed(turn.T, shifted):
        # The odd offset keeps round coordinates away from the steps of the floor.
        state = _scrambled(state ^ np.floor(axis / grain + 0.381966).view(np.uint64))
    return (state >> np.uint64(11)) / 2.0**53


def _scrambled(state: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """One step of SplitMix64."""
    state = state + np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@dataclass(frozen=True, eq=False)
class Signature:
    stations: Floats
    """A number from 0 to 1 for each."""
    weights: Floats
    label: int

    @classmethod
    def of_label(cls, label: object) -> "Signature":
        return cls(np.array([number_of(label) / 2.0**48]), np.array([_LABEL_WEIGHT]), number_of(label))

    @classmethod
    def of(cls, samples: Samples, model: Model, label: object, device: Device) -> "Signature":
        """For one layer without gaps, on the kriged scale."""
        own, stations = cls.of_label(label), hashed(samples.points.T, samples.frame)
        rows = np.arange(len(samples))
        is_held = stations <= np.sort(stations)[:_MOST_STATIONS][-1]
        hold_out = HoldOut(rows, np.zeros(1, dtype=np.int64), np.where(is_held, rows, -1))
        errors = np.nan_to_num(hold_out.errors(samples, model, device).standardised[0])
        most = _LARGEST * np.sqrt(np.mean(errors**2))
        errors = np.clip(errors, -most, most)
        return cls(np.r_[own.stations, stations[is_held]], np.r_[own.weights, errors], own.label)

    def coefficients(self, count: int, random: np.random.Generator) -> NDArray[np.complex128]:
        """Independent complex numbers. From the same `random`, two layers' correlate as their weights do.

        Each station is dealt into a bucket with a phase, and a Fourier transform mixes the buckets.
        """
        place, phase = random.uniform(0, _SPAN, (2, 1)) * self.stations % 1
        buckets = np.zeros(_BUCKETS, dtype=complex)
        np.add.at(buckets, (_BUCKETS * place).astype(np.int64), self.weights * np.exp(2j * np.pi * phase))
        mixed = fft.fft(buckets / np.linalg.norm(self.weights))[random.permutation(_BUCKETS)[:count]]
        return mixed * np.exp(2j * np.pi * random.random(count))
