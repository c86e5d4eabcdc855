"""Find, and name, the columns of a design that are linear combinations of one another."""

from collections.abc import Sequence

import numpy as np

from pygames.core.arrays import Floats

# Eigenvalues of a correlation matrix carry rounding errors near 1e-15.
SMALLEST_EIGENVALUE = 1e-12


def split_directions(gram: Floats) -> tuple[Floats, Floats]:
    """Split coefficient space by a design's Gram matrix X'X, whatever the columns' units.

    Returns a basis B in which the design is orthonormal (B'X'XB = I), and the directions that
    do not move Xb at all, for columns scaled to unit length.
    """
    length = np.sqrt(np.diag(gram))
    length[length == 0] = 1
    eigenvalues, eigenvectors = np.linalg.eigh(gram / np.outer(length, length))
    moves = eigenvalues > SMALLEST_EIGENVALUE
    basis = eigenvectors[:, moves] / np.sqrt(eigenvalues[moves]) / length[:, None]
    return basis, eigenvectors[:, ~moves]


def names_along(directions: Floats, names: Sequence[str]) -> list[str]:
    """The coefficients that take part in any of these unit directions."""
    return [name for name, row in zip(names, directions, strict=True) if (abs(row) > 1e-4).any()]


def inverse(gram: Floats) -> Floats:
    """Invert a Gram matrix, whatever its units. Raises ``LinAlgError`` if it is singular."""
    basis, flat = split_directions(gram)
    if flat.size or not np.isfinite(basis).all():
        raise np.linalg.LinAlgError("The matrix is singular")
    return basis @ basis.T
