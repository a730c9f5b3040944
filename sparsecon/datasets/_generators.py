"""Random matrices with a response, and the coefficients that produced it."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.special import expit

from .._util.arrays import Floats, Matrix
from .._util.validation import as_count, as_number, as_seed, require_memory

Seed = int | np.random.Generator | None


class Dataset(NamedTuple):
    """The n × p matrix, the response, and the coefficients that produced it, if any did."""

    X: Matrix
    y: Floats
    coef: Floats | None


def make_shifted_classes(n: int, p: int, *, random_state: Seed = 0) -> Dataset:
    """Example 4.1 of the NSLR paper: two classes, and no true coefficients.

    A random half of the labels are 1 and the rest 0. Row i is standard normal noise; where the
    label is 1, a single standard normal number is added to all of its entries.

    Examples
    --------
    >>> X, y, coef = make_shifted_classes(10, 50)
    >>> X.shape, int(y.sum()), coef
    ((10, 50), 5, None)
    """
    rng = _generator(random_state)
    X = _gaussian_matrix(rng, n, p)
    y = (rng.permutation(n) < n // 2).astype(np.float64)
    X += (y * rng.standard_normal(n))[:, None]
    return Dataset(X, y, None)


def make_logistic(n: int, p: int, s: int, *, rho: float = 0.5, random_state: Seed = 0) -> Dataset:
    """Example 4.2 of the NSLR paper: 0/1 labels from a logistic model.

    The columns are standard normal, with correlation ``rho ** abs(i - j)`` between columns i and
    j. The s non-zero coefficients are standard normal, at random places.

    Examples
    --------
    >>> X, y, coef = make_logistic(20, 100, 5)
    >>> X.shape, int(np.count_nonzero(coef))
    ((20, 100), 5)
    """
    rng = _generator(random_state)
    X, coef = autoregressive_matrix(rng, n, p, rho), sparse_vector(rng, p, s)
    return Dataset(X, (rng.random(n) < expit(X @ coef)).astype(np.float64), coef)


def make_least_squares(
    n: int, p: int, s: int, *, rho: float = 0.5, snr: float = 10.0, random_state: Seed = 0
) -> Dataset:
    """A linear response with Gaussian noise; X and the coefficients are as in `make_logistic`.

    `snr` is the variance of the signal over that of the noise, and ``np.inf`` gives no noise.
    With s = 0 there is no signal, and the noise has the variance 1 / snr.
    """
    snr = as_number(snr, "snr", positive=True, infinite=True)
    rng = _generator(random_state)
    X, coef = autoregressive_matrix(rng, n, p, rho), sparse_vector(rng, p, s)
    noise = _signal_spread(coef, rho) / np.sqrt(snr) * rng.standard_normal(n)
    return Dataset(X, X @ coef + noise, coef)


def make_poisson(
    n: int, p: int, s: int, *, rho: float = 0.5, signal: float = 1.0, random_state: Seed = 0
) -> Dataset:
    """Counts with the means ``exp(X @ coef)``; X is as in `make_logistic`.

    The Gaussian coefficients are rescaled so that ``X @ coef`` has the standard deviation
    `signal`. Otherwise the counts would grow exponentially with s.
    """
    signal = as_number(signal, "signal", positive=True)
    rng = _generator(random_state)
    X, coef = autoregressive_matrix(rng, n, p, rho), sparse_vector(rng, p, s)
    coef *= signal / _signal_spread(coef, rho)
    log_means = X @ coef
    if log_means.max() > np.log(1e18):
        raise ValueError(f"signal={signal} gives counts too large to draw; lower it.")
    return Dataset(X, rng.poisson(np.exp(log_means)).astype(np.float64), coef)


def make_compressed_sensing(
    n: int, p: int, s: int, *, noise: float = 0.0, random_state: Seed = 0
) -> Dataset:
    """n Gaussian measurements of a signal of length p with s standard normal non-zeros.

    The columns of X have unit norm. `noise` is the standard deviation of the Gaussian error in
    each measurement.

    Examples
    --------
    >>> X, y, coef = make_compressed_sensing(120, 300, 6)
    >>> np.allclose(X @ coef, y)
    True
    """
    noise = as_number(noise, "noise")
    rng = _generator(random_state)
    X, coef = _gaussian_matrix(rng, n, p), sparse_vector(rng, p, s)
    X /= np.linalg.norm(X, axis=0)
    return Dataset(X, X @ coef + noise * rng.standard_normal(n), coef)


def _generator(random_state: Seed) -> np.random.Generator:
    return np.random.default_rng(as_seed(random_state))


def _gaussian_matrix(rng: np.random.Generator, n: int, p: int) -> Matrix:
    n, p = as_count(n, "n", minimum=1), as_count(p, "p", minimum=1)
    require_memory(n * p, f"A matrix of {n:,} rows and {p:,} columns")
    return rng.standard_normal((n, p))


def autoregressive_matrix(rng: np.random.Generator, n: int, p: int, rho: float) -> Matrix:
    if as_number(rho, "rho") > 1:
        raise ValueError(f"rho must be between 0 and 1, not {rho}.")
    X = _gaussian_matrix(rng, n, p)
    X[:, 1:] *= np.sqrt(1 - rho**2)
    for rows in np.array_split(X, 1 + X.size // 2**20):  # in place: X may fill the memory
        rows[:] = lfilter([1.0], [1.0, -rho], rows)
    return X


def sparse_vector(rng: np.random.Generator, p: int, s: int) -> Floats:
    if as_count(s, "s") > p:
        raise ValueError(f"s must be at most p = {p}, not {s}.")
    coef = np.zeros(p)
    coef[rng.choice(p, s, replace=False)] = rng.standard_normal(s)
    return coef


def _signal_spread(coef: Floats, rho: float) -> float:
    """The standard deviation of an autoregressive row times `coef`; 1 where that is zero."""
    earlier = lfilter([1.0], [1.0, -rho], coef)  # entry j is the sum of rho^(j - i) coef_i, i <= j
    return float(np.sqrt(max(2 * coef @ earlier - coef @ coef, 0.0))) or 1.0
