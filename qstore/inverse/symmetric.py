"""In-place operations on a symmetric matrix of which only the upper triangle is kept.

SciPy's Python wrappers of BLAS and LAPACK hold the interpreter lock, and NumPy's copy their arguments. Calling the
same routines by address does neither, so periods can be solved side by side.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from numba import njit
from numba.extending import get_cython_function_address

from qstore.arrays import Floats

# To Fortran, the upper triangle of a row-major matrix is the lower one.
_LOWER = b"L"


def add_square(matrix: Floats, rows: Floats, factor: float = 1.0) -> None:
    """matrix += factor × rowsᵀ rows."""
    rows, size = np.ascontiguousarray(rows, dtype=float), len(matrix)
    assert rows.shape[1:] == (size,)
    if len(rows):
        _call("blas", "dsyrk", _LOWER, b"N", size, len(rows), factor, rows, size, 1.0, _square(matrix), size)


def factorise(matrix: Floats) -> bool:
    """Replace the matrix by U, where it was UᵀU. False if it is not positive definite."""
    return _lapack("dpotrf", _LOWER, len(matrix), _square(matrix), len(matrix)) == 0


def inverse_diagonal(factor: Floats) -> Floats:
    """The diagonal of the inverse of UᵀU. The factor is used up."""
    _lapack("dtrtri", _LOWER, b"N", len(factor), _square(factor), len(factor))
    return np.array([factor[i, i:] @ factor[i, i:] for i in range(len(factor))])


def inverse(factor: Floats, scale: Floats) -> Floats:
    """The whole of S (UᵀU)⁻¹ S, for the diagonal matrix S."""
    matrix = factor.copy()
    _lapack("dpotri", _LOWER, len(matrix), _square(matrix), len(matrix))
    rescale(matrix, scale)
    _mirror(matrix)
    return matrix


@njit(cache=True, nogil=True)
def rescale(matrix: Floats, scale: Floats) -> None:
    """matrix = S matrix S, for the diagonal matrix S."""
    for i in range(len(matrix)):
        row, own = matrix[i, i:], scale[i:]
        for j in range(len(row)):
            row[j] *= scale[i] * own[j]


@njit(cache=True, nogil=True)
def pack(matrix: Floats) -> Floats:
    """The triangle's rows, one after another."""
    packed, start = np.empty(len(matrix) * (len(matrix) + 1) // 2), 0
    for i in range(len(matrix)):
        row, target = matrix[i, i:], packed[start:]
        for j in range(len(row)):
            target[j] = row[j]
        start += len(row)
    return packed


@njit(cache=True, nogil=True)
def add_packed(matrix: Floats, packed: Floats) -> None:
    start = 0
    for i in range(len(matrix)):
        row, source = matrix[i, i:], packed[start:]
        for j in range(len(row)):
            row[j] += source[j]
        start += len(row)


@njit(cache=True, nogil=True)
def _mirror(matrix: Floats) -> None:
    for first in range(0, len(matrix), 16):
        for j in range(first, len(matrix)):
            for i in range(first, min(first + 16, j)):
                matrix[j, i] = matrix[i, j]


def _square(matrix: Floats) -> Floats:
    assert matrix.shape == (len(matrix),) * 2 and matrix.dtype == np.float64 and matrix.flags.c_contiguous
    return matrix


def _lapack(name: str, *arguments: Any) -> int:
    status = np.zeros(1, np.intc)
    _call("lapack", name, *arguments, status)
    return int(status[0])


def _call(library: str, name: str, *arguments: Any) -> None:
    kinds: dict[type, Any] = {int: np.intc, float: np.float64, bytes: "S1"}
    arrays = [value if isinstance(value, np.ndarray) else np.array(value, kinds[type(value)]) for value in arguments]
    _routine(library, name, len(arrays))(*(array.ctypes.data for array in arrays))


@cache
def _routine(library: str, name: str, count: int) -> Any:
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * count)(address)
