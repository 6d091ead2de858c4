import pytest

from exactsubset.runtime.blas import one_blas_thread


@pytest.fixture(autouse=True)
def _one_blas_thread():
    """With every core running tests, BLAS's own threads would only wait for one another."""
    with one_blas_thread():
        yield
