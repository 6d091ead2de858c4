"""The names of the relaxations, as `relax` and `certify` take them."""

from typing import Any


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def check_method(method: Any, rho: float) -> None:
    check_choice("method", method, ("dcl", "pwg"))
    if method == "pwg" and rho == 0:
        raise ValueError(
            "the method 'pwg' needs a ridge penalty: give rho > 0, or use the method 'dcl', "
            "which also works for rho = 0"
        )
