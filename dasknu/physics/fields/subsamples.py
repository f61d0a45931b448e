"""A field's power from several estimates of it, whose noises are independent."""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np


class SubsamplePower(NamedTuple):
    """Each is over the shells, in the units of the spectra."""

    power: np.ndarray
    """Free of noise."""
    noise: np.ndarray
    """The power of the noise in the subsamples' mean."""
    scatter: np.ndarray
    """The standard deviation of `power`. It is NaN for fewer than four subsamples."""


def pairs(count: int) -> list[tuple[int, int]]:
    """The pairs of subsamples whose spectra `power_of_subsamples` takes, in its order."""
    return list(combinations_with_replacement(range(count), 2))


def power_of_subsamples(spectra: np.ndarray) -> SubsamplePower:
    """From the cross-spectra of `pairs`, over (pair, shell).

    A cross-spectrum is the signal, plus a term from the noise of each of its two subsamples, plus
    one from the product of their noises. The spread of the table gives the variance of each kind,
    whatever the noise's distribution and wherever it gathers.
    """
    count = int(np.sqrt(2 * len(spectra)))
    table, (rows, columns) = np.zeros((count, count, spectra.shape[1])), np.array(pairs(count)).T
    table[rows, columns] = table[columns, rows] = spectra
    is_cross = ~np.eye(count, dtype=bool)
    power = table[is_cross].mean(axis=0)
    noise = table.mean(axis=(0, 1)) - power
    if count < 4:
        return SubsamplePower(power, noise, np.full_like(power, np.nan))
    table = (table - power) * is_cross[..., None]
    single = table.sum(axis=1) / (count - 2)
    product = np.square(table - single - single[:, None])[is_cross].sum(axis=0) / (
        count * (count - 3)
    )
    linear = np.maximum(np.square(single).sum(axis=0) / (count - 1) - product / (count - 2), 0)
    return SubsamplePower(
        power, noise, np.sqrt(4 * linear / count + 2 * product / (count * (count - 1)))
    )
