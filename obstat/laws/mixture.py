"""A t ratio whose distribution is one of several, each with a probability.

Each is that of a normal over the root of a quadratic form, as in `ratio`. Here many
are needed at once and to three digits, so they are tabulated and not solved.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from obstat.laws.spectrum import Spectrum
from obstat.native import Floats, Ints

# The logs of t at which a tail is tabulated, about the size that makes Q average 1.
_LOG_T = np.concatenate(
    [[-12, -4, -2.5], np.arange(-1.8, 2.9, 0.15), [3.3, 4, 5, 7, 10, 20, 60]]
)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_SECANTS = 1 / np.cos((_NODES + 1) * math.pi / 4) ** 2


def _tabulated(spectrum: Spectrum) -> tuple[Floats, Floats]:
    """Return log t, and the log of the normal point with the same tail."""
    from scipy import special

    values = spectrum.values
    loads = spectrum.loads
    r = np.exp(2 * _LOG_T)[:, None]
    damping = 1 / (1 + r * values)
    a = spectrum.free + damping @ loads
    # Craig's form, as an integral over an angle.
    growth = 1 + _SECANTS[:, None, None] * (r * values)
    top = spectrum.free + (damping / growth) @ loads
    logs = -(np.log(growth) @ spectrum.df + np.log(top / a)) / 2
    peak = logs.max(axis=0)
    log_tails = peak + np.log(_WEIGHTS @ np.exp(logs - peak) / 4)
    log_t = _LOG_T + np.log(a) / 2
    z = -special.ndtri_exp(np.minimum(log_tails, math.log(0.5) - 1e-12))
    log_z = np.log(z)
    # The angle's nodes miss a small t, where the two points are in proportion.
    log_z[:3] = log_z[3] + log_t[:3] - log_t[3]
    return log_t, log_z


@dataclass(frozen=True, eq=False)
class MixtureDistribution:
    """A symmetric distribution, as the normal point ``z`` that matches each t."""

    log_t: Floats
    log_z: Floats

    @classmethod
    def of(
        cls,
        spectra: Sequence[Spectrum],
        shapes: Ints,
        scales: Floats,
        probabilities: Floats,
    ) -> "MixtureDistribution":
        """Mix ratios that are ``scales`` times those of ``spectra[shapes]``."""
        from scipy import special

        log_t = np.concatenate([_LOG_T[:3], np.arange(-2, 4, 0.05), _LOG_T[-6:]])
        log_z = np.empty((len(scales), len(log_t)))
        for place, spectrum in enumerate(spectra):
            own = shapes == place
            log_z[own] = _along(
                log_t - np.log(scales[own])[:, None], *_tabulated(spectrum)
            )
        logs = special.log_ndtr(-np.exp(log_z))
        peak = logs.max(axis=0)
        mixed = peak + np.log(probabilities @ np.exp(logs - peak))
        rising = np.log(-special.ndtri_exp(np.minimum(mixed, math.log(0.5) - 1e-15)))
        return cls(log_t, np.maximum.accumulate(rising) + 1e-12 * np.arange(len(log_t)))

    def point(self, tail: float) -> float:
        """Return the value with probability ``tail`` above it."""
        from scipy import special

        z = -float(special.ndtri(tail))
        if z == 0 or math.isinf(z):
            return z
        log_t = float(_along(np.log(abs(z)), self.log_z, self.log_t))
        return math.copysign(math.exp(log_t) if log_t < 700 else math.inf, z)

    def tail(self, t: float) -> float:
        """Return the probability of a value above ``t``."""
        if math.isnan(t) or t == 0:
            return 0.5 + t
        log_z = float(_along(np.log(abs(t)), self.log_t, self.log_z))
        return math.erfc(math.copysign(math.exp(min(log_z, 10)), t) / math.sqrt(2)) / 2


def _along(x: Floats, known: Floats, values: Floats) -> Floats:
    """Interpolate, and carry on in a straight line past each end."""
    first, last = (
        np.diff(values[ends]) / np.diff(known[ends]) for ends in ([0, 1], [-2, -1])
    )
    below = np.minimum(x - known[0], 0)
    above = np.maximum(x - known[-1], 0)
    return np.interp(x, known, values) + first[0] * below + last[0] * above
