"""Convolutions of one sequence with many. Each sequence of the many is a row of an array."""

import numpy as np
from scipy import fft

from .._base import Array
from .._resources import check_entries

#: A convolution matrix with at most this many entries is built and multiplied: faster than the FFT.
_DENSE_ENTRIES = 60_000
#: So is a direct sum when one sequence is at most this long, and it keeps small entries accurate too.
_DIRECT_LENGTH = 48
#: The most numbers transformed at once, so that the work arrays stay in the cache.
_BATCH = 2**17


def padded(rows: Array, length: int) -> Array:
    """Cut or extend the last axis to this length, with zeros."""
    if rows.shape[-1] >= length:
        return rows[..., :length]
    result = np.zeros((*rows.shape[:-1], length), rows.dtype)
    result[..., : rows.shape[-1]] = rows
    return result


def add_padded(first: Array, second: Array) -> Array:
    """Add two arrays whose last axes stand for sequences padded with zeros."""
    length = max(first.shape[-1], second.shape[-1])
    return padded(first, length) + padded(second, length)


def inner(first: Array, second: Array) -> Array:
    """Return the products, without conjugation, of each row of ``first`` with each row of ``second``."""
    length = min(first.shape[-1], second.shape[-1])
    return first[..., :length] @ second[..., :length].T


def hankel_matrix(sequence: Array, rows: int, columns: int) -> Array:
    """Return the matrix with entries ``sequence[i + j]``."""
    source = np.ascontiguousarray(padded(sequence, rows + columns))
    return np.ndarray((rows, columns), source.dtype, source.data, 0, source.strides * 2).copy()


def convolve(sequence: Array, rows: Array, start: int, count: int) -> Array:
    """Return entries ``start`` to ``start + count`` of the convolution of ``sequence`` with each row."""
    number, length = rows.shape
    dtype = np.result_type(sequence, rows)
    check_entries(number, count, "a product with a Toeplitz matrix")
    if not (number and length and count and len(sequence)):
        return np.zeros((number, count), dtype)
    sequence = sequence[: start + count]
    if len(sequence) == 1:
        return padded(sequence[0] * rows[:, start:], count)
    if number > 2 and length * count <= _DENSE_ENTRIES:
        source = padded(np.concatenate([np.zeros(length - 1, dtype), sequence])[start:], length + count)
        return np.ascontiguousarray(rows[:, ::-1]) @ hankel_matrix(source, length, count)
    shorter, longer = sorted((length, len(sequence)))
    if shorter <= (_DIRECT_LENGTH if number <= 2 else 8) or number * shorter * longer <= _DENSE_ENTRIES:
        return np.array([padded(np.convolve(sequence, row)[start:], count) for row in rows])
    return _convolve_by_fft(sequence, rows, start, count)


def _convolve_by_fft(sequence: Array, rows: Array, start: int, count: int) -> Array:
    result = np.empty((len(rows), count), np.result_type(sequence, rows))
    real = result.dtype.kind != "c"
    forward, backward = (fft.rfft, fft.irfft) if real else (fft.fft, fft.ifft)
    # What wraps around lands before ``start``, where it is not read.
    size = fft.next_fast_len(max(start + count, len(sequence) + rows.shape[1] - 1 - start), real=True)
    spectrum = forward(sequence, size)
    batch = max(_BATCH // size, 4)
    for first in range(0, len(rows), batch):
        transformed = forward(rows[first : first + batch], size)
        transformed *= spectrum
        result[first : first + batch] = backward(transformed, size, overwrite_x=True)[:, start : start + count]
    return result


def apply_hankel(sequence: Array, rows: Array, count: int) -> Array:
    """Return the first ``count`` entries of H x for each row x, where H[i, j] = sequence[i + j]."""
    length = rows.shape[1]
    if length * count <= _DENSE_ENTRIES:
        return rows @ hankel_matrix(sequence, length, count)
    return convolve(sequence, rows[:, ::-1], length - 1, count)
