"""How well chains have mixed (Vehtari et al. 2021, without rank normalization)."""

import numpy as np
from scipy import fft

from penci._types import Array


def mixing(chains: Array) -> tuple[Array, Array]:
    """Split R-hat and the effective size of each variable, from shape (chain, draw, variable).

    A variable that never changes has R-hat 1 and every draw effective.
    """
    half, total = chains.shape[1] // 2, chains.shape[0] * chains.shape[1]
    if half < 2:
        return np.full(chains.shape[2], np.nan), np.full(chains.shape[2], np.nan)
    halves = np.concatenate([chains[:, :half], chains[:, half : 2 * half]])
    means = halves.mean(axis=1)
    spectrum = fft.rfft(halves - means[:, None], fft.next_fast_len(2 * half, real=True), axis=1)
    covariance = fft.irfft(np.mean(np.abs(spectrum) ** 2, axis=0), axis=0)[:half] / half
    within, pooled = covariance[0] * half / (half - 1), covariance[0] + means.var(axis=0, ddof=1)
    varies = np.ptp(chains, axis=(0, 1)) > 0
    with np.errstate(divide="ignore", invalid="ignore"):
        correlation = 1 - (within - covariance) / pooled
        r_hat = np.sqrt(pooled / within)
    correlation[0] = 1.0
    # Geyer's rule: sums of neighbouring pairs are positive and fall, until noise takes over.
    pairs = correlation[: half - half % 2].reshape(half // 2, 2, -1).sum(axis=1)
    time = 2 * np.minimum.accumulate(np.maximum(pairs, 0.0), axis=0).sum(axis=0) - 1
    return np.where(varies, r_hat, 1.0), np.where(varies, total / np.maximum(time, 1.0), total)
