"""The names of the relaxations, as `relax` and `certify` take them."""

from typing import Any

from exactsubset.losses import LEAST_SQUARES, Loss


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def check_method(method: Any, rho: float, loss: Loss = LEAST_SQUARES) -> None:
    check_choice("method", method, ("dcl", "pwg"))
    if not loss.is_quadratic and (method == "dcl" or rho == 0):
        raise ValueError(
            f"DCL is for least squares; for the {loss.name} family use the method 'pwg', "
            "with rho > 0"
        )
    if method == "pwg" and rho == 0:
        raise ValueError(
            "the method 'pwg' needs a ridge penalty: give rho > 0, or use the method 'dcl', "
            "which also works for rho = 0"
        )
