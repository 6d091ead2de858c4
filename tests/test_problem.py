"""Bad input is named, and good input in any form gives the same answer."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse
from support import correlated_problem

from exactsubset import path, solve

X, Y = correlated_problem(0, 20, 6)


def spoiled(array, place, value):
    copy = array.astype(type(value) if isinstance(value, float) else object)
    copy[place] = value
    return copy


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"X": spoiled(X, (3, 4), np.nan)}, ValueError, r"NaN in column 4 \(row 3\)"),
        ({"X": spoiled(X, (3, 2), -np.inf)}, ValueError, "infinity in column 2"),
        ({"y": spoiled(Y, 7, np.nan)}, ValueError, "y .* NaN in row 7"),
        ({"y": Y[:-1]}, ValueError, "20 rows and y has 19"),
        ({"y": np.column_stack([Y, Y]) > 0, "family": "binomial"}, ValueError, "column"),
        ({"y": 1e200 * Y}, ValueError, "too large"),
        ({"X": X[:0], "y": Y[:0]}, ValueError, "no rows"),
        ({"X": X[:, :0]}, ValueError, "no columns"),
        ({"X": X[:, 0]}, ValueError, "2 dimensions"),
        ({"X": [[1, 2], [3]]}, ValueError, "ragged"),
        ({"X": X + 0j}, TypeError, "complex"),
        ({"X": X.astype(str)}, TypeError, "text"),
        ({"X": spoiled(X, (0, 5), "1.5")}, TypeError, "text .* column 5"),
        ({"X": np.ma.masked_greater(X, 0)}, ValueError, "masked"),
        ({"X": scipy.sparse.csr_array(X)}, TypeError, "sparse"),
        ({"k": -1}, ValueError, "k must not be negative"),
        ({"k": 1.5}, ValueError, "k must be a whole number"),
        ({"k": "2"}, TypeError, "k must be a whole number"),
        ({"rho": -1}, ValueError, "rho must not be negative"),
        ({"rho": np.inf}, ValueError, "rho must be finite"),
        ({"gap": np.nan}, ValueError, "gap must be finite"),
        ({"time_limit": -1}, ValueError, "time_limit"),
        ({"node_limit": -1}, ValueError, "node_limit"),
        ({"n_best": 0}, ValueError, "n_best must be at least 1"),
        ({"n_jobs": 0}, ValueError, "n_jobs"),
        ({"callback": 3}, TypeError, "callback"),
        ({"include": [6]}, ValueError, "column 6, which is out of range"),
        ({"exclude": [-1]}, ValueError, "column -1, which is out of range"),
        ({"include": [True, False]}, TypeError, "mask"),
        ({"include": [1], "exclude": [1]}, ValueError, "column 1 is both"),
        ({"include": [0], "exclude": [1], "groups": [0, 0, 1, 2, 3, 4]}, ValueError, "one group"),
        ({"include": [0, 1, 2]}, ValueError, "3 columns, more than k = 2"),
        ({"groups": [0, 1]}, ValueError, "2 labels, but X has 6"),
    ],
)
def test_bad_input_is_named(changes, error, message):
    with pytest.raises(error, match=message):
        solve(**({"X": X, "y": Y, "k": 2} | changes))


def test_path_names_an_unknown_option():
    with pytest.raises(TypeError, match="'alpha'"):
        path(X, Y, 2, alpha=1)


@pytest.mark.parametrize(
    "form",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        lambda a: np.broadcast_to(a, a.shape),
        lambda a: np.repeat(a, 2, axis=0)[::2],
        lambda a: a.astype(">f8"),
    ],
)
def test_any_layout_gives_the_same_answer_and_is_left_alone(form):
    matrix, response = form(X.copy()), form(Y.copy())
    np.testing.assert_allclose(solve(matrix, response, 3).coef, solve(X, Y, 3).coef, atol=1e-12)
    np.testing.assert_array_equal(matrix, X)
    np.testing.assert_array_equal(response, Y)
    assert X.flags.writeable


def test_solving_loads_no_heavy_library():
    code = (
        "import sys, exactsubset; exactsubset.solve([[1.0]], [1.0], 1); "
        "print({'sklearn', 'pandas', 'polars', 'matplotlib', 'dask'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
