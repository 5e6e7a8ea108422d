"""Noisy plants whose ties between sensors are known from how they were built."""

import numpy as np
from scipy.signal import lfilter

WIRED = ("a1", "a2", "a3", "a4", "a5", "a6", "left", "right", "lone", "still")


def wander(rng, samples, pole):
    """Return a first-order process of unit variance."""
    return lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.normal(size=samples + 200))[200:]


def wired(samples, seed):
    """Six sensors on two shared states, a pair on a third, one alone, and one that never moves."""
    rng = np.random.default_rng(seed)
    shared = np.column_stack([wander(rng, samples, 0.9), wander(rng, samples, 0.6)])
    angles = np.arange(6) * np.pi / 6
    pair, lone = wander(rng, samples, 0.8), wander(rng, samples, 0.7)
    clean = np.column_stack([shared @ [np.cos(angles), np.sin(angles)], pair, -pair, lone])
    noisy = clean + 0.1 * rng.normal(size=clean.shape)
    units = [1, 1000, 1e-3, 1, 1, 1, 50, 1, 2]
    return np.column_stack([(noisy + 10) * units, np.full(samples, 7.0)])
