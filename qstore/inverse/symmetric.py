"""In-place operations on a symmetric matrix of which only the upper triangle is kept.

Every matrix is a square, row-major array of float64. SciPy's Python wrappers of BLAS and LAPACK hold the interpreter
lock, and NumPy's copy their arguments. Calling the same routines by their address does neither, so several periods
can be solved side by side in threads.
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
_NO_TRANSPOSE = b"N"
_NON_UNIT_DIAGONAL = b"N"
_FORTRAN_TYPES: dict[type, Any] = {int: np.intc, float: np.float64, bytes: "S1"}


def add_square(matrix: Floats, rows: Floats, factor: float = 1.0) -> None:
    """Add factor × RᵀR to the matrix, where R is `rows` and has shape (any number, size)."""
    rows = np.ascontiguousarray(rows, dtype=float)
    size = len(matrix)
    assert rows.shape[1:] == (size,)
    if len(rows):
        _call("blas", "dsyrk", _LOWER, _NO_TRANSPOSE, size, len(rows), factor, rows, size, 1.0, _checked(matrix), size)


def factorise(matrix: Floats) -> bool:
    """Replace the matrix UᵀU by its Cholesky factor U, and return whether it was positive definite."""
    return _call_lapack("dpotrf", _LOWER, len(matrix), _checked(matrix), len(matrix)) == 0


def inverse_diagonal(factor: Floats) -> Floats:
    """Return the diagonal of (UᵀU)⁻¹, given the Cholesky factor U, which is overwritten by its inverse."""
    _call_lapack("dtrtri", _LOWER, _NON_UNIT_DIAGONAL, len(factor), _checked(factor), len(factor))
    return np.array([factor[i, i:] @ factor[i, i:] for i in range(len(factor))])


def inverse(factor: Floats, scale: Floats) -> Floats:
    """Return S (UᵀU)⁻¹ S with both triangles filled, given the Cholesky factor U and the diagonal `scale` of S."""
    matrix = factor.copy()
    _call_lapack("dpotri", _LOWER, len(matrix), _checked(matrix), len(matrix))
    rescale(matrix, scale)
    _copy_upper_to_lower(matrix)
    return matrix


def filled(matrix: Floats) -> Floats:
    """Fill in the lower triangle, and return the matrix."""
    _copy_upper_to_lower(matrix)
    return matrix


@njit(cache=True, nogil=True)
def rescale(matrix: Floats, scale: Floats) -> None:
    """Replace the matrix M by SMS, where S is the diagonal matrix of `scale`."""
    for i in range(len(matrix)):
        row = matrix[i, i:]
        column_scales = scale[i:]
        for j in range(len(row)):
            row[j] *= scale[i] * column_scales[j]


@njit(cache=True, nogil=True)
def pack(matrix: Floats) -> Floats:
    """Return the rows of the upper triangle one after another, as a vector of size (size + 1) / 2 values."""
    packed = np.empty(len(matrix) * (len(matrix) + 1) // 2)
    start = 0
    for i in range(len(matrix)):
        row = matrix[i, i:]
        packed_row = packed[start:]
        for j in range(len(row)):
            packed_row[j] = row[j]
        start += len(row)
    return packed


@njit(cache=True, nogil=True)
def add_packed(matrix: Floats, packed: Floats) -> None:
    """Add a triangle that `pack` made to the matrix."""
    start = 0
    for i in range(len(matrix)):
        row = matrix[i, i:]
        packed_row = packed[start:]
        for j in range(len(row)):
            row[j] += packed_row[j]
        start += len(row)


@njit(cache=True, nogil=True)
def _copy_upper_to_lower(matrix: Floats) -> None:
    """Fill in the lower triangle. It takes 16 rows at a time, so that reading down columns stays in the cache."""
    for first_row in range(0, len(matrix), 16):
        for j in range(first_row, len(matrix)):
            for i in range(first_row, min(first_row + 16, j)):
                matrix[j, i] = matrix[i, j]


def _checked(matrix: Floats) -> Floats:
    """Return the matrix, having made sure of its layout. A routine that is called by address checks nothing."""
    assert matrix.shape == (len(matrix),) * 2 and matrix.dtype == np.float64 and matrix.flags.c_contiguous
    return matrix


def _call_lapack(name: str, *arguments: Any) -> int:
    """Call a LAPACK routine with all its arguments but the last, INFO, and return that. It is 0 on success."""
    status = np.zeros(1, np.intc)
    _call("lapack", name, *arguments, status)
    return int(status[0])


def _call(library: str, name: str, *arguments: Any) -> None:
    """Call a routine of "blas" or "lapack". Fortran takes every argument by address, so scalars become arrays."""
    arrays = [
        value if isinstance(value, np.ndarray) else np.array(value, _FORTRAN_TYPES[type(value)]) for value in arguments
    ]
    routine = _routine(library, name, len(arrays))
    routine(*(array.ctypes.data for array in arrays))


@cache
def _routine(library: str, name: str, argument_count: int) -> Any:
    """Return SciPy's copy of a routine as a C function of pointers, which releases the interpreter lock."""
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * argument_count)(address)
