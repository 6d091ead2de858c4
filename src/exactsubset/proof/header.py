"""What a proof claims, read from JSON that may be damaged or hostile."""

import json
import math
from dataclasses import dataclass, fields
from typing import Any, Literal

from exactsubset.proof.container import MAX_UNPACKED_BYTES
from exactsubset.proof.criterion import TITLES, Criterion
from exactsubset.proof.losses import LEAST_SQUARES, LOSSES
from exactsubset.proof.verdict import ProofError, require

# What earlier versions leave unsaid.
_SINCE_VERSION_2: dict[str, Any] = {
    "family": LEAST_SQUARES.name,
    "intercept": None,
    "penalty": 0.0,
    "costs": None,
    "budget": None,
    "requires": [],
    "at_most": [],
    "signs": None,
    "criterion": None,
    "dependences": [],
}
_SINCE_VERSION_3: dict[str, Any] = {
    "scaled": False,
    "reductions": [],
    "theta": None,
    "bounds": None,
    "constraints": [],
    "targets": 1,
    "quadratic": False,
    "constant": None,
}
_MOST_ENTRIES = 1 << 27  # of the constraints, as a dense matrix


@dataclass(frozen=True)
class Header:
    """Only the types have been checked. docs/proof-format.md gives the meanings."""

    version: int
    rows: int
    columns: int
    fingerprint: str
    k: int | None
    rho: float
    groups: tuple[int, ...] | None
    include: tuple[int, ...]
    exclude: tuple[int, ...]
    family: str
    theta: float | None
    intercept: tuple[float, ...] | None
    scaled: bool | Literal["indicators"]
    reductions: tuple[tuple[int, tuple[int, ...], tuple[float, ...]], ...]
    penalty: float
    costs: tuple[float, ...] | None
    budget: float | None
    requires: tuple[tuple[int, int], ...]
    at_most: tuple[tuple[tuple[int, ...], int], ...]
    signs: tuple[float, ...] | None
    bounds: tuple[tuple[float, ...], tuple[float, ...]] | None
    constraints: tuple[tuple[tuple[int, ...], tuple[float, ...], float, float], ...]
    targets: int
    quadratic: bool
    constant: float | None
    criterion: Criterion | None
    dependences: tuple[tuple[int, tuple[int, ...]], ...]
    support: tuple[int, ...]
    coef: tuple[float, ...]
    objective: float
    lower_bound: float
    packed: int
    unpacked: int
    metadata: dict[str, Any]


def parse_header(text: bytes, version: int) -> Header:
    try:
        found = json.loads(text.decode(), parse_constant=_refuse_constant)
    except (ValueError, RecursionError):
        raise ProofError("the header was altered: it is not JSON with finite numbers") from None
    unsaid = {"version": version} | (_SINCE_VERSION_3 if version < 3 else {})
    unsaid |= _SINCE_VERSION_2 if version < 2 else {}
    names = {field.name for field in fields(Header)} - unsaid.keys()
    require(isinstance(found, dict) and found.keys() == names, "the header's fields were altered")
    found |= unsaid

    def check(name: str, valid: object) -> None:
        require(valid, f"the header has an impossible value of {name!r}")

    def given(*names: str) -> list[str]:
        return [name for name in names if found[name] is not None]

    def are_columns(listed: object) -> bool:
        if not (isinstance(listed, list) and len(listed) <= found["columns"]):
            return False
        return all(_is_count(entry) and entry < found["columns"] for entry in listed)

    for name in ("rows", "columns", "packed", "unpacked", "targets", *given("k")):
        check(name, _is_count(found[name]))
    for name in (
        "rho",
        "penalty",
        "objective",
        "lower_bound",
        *given("budget", "theta", "constant"),
    ):
        check(name, _is_number(found[name]) and (name == "lower_bound" or found[name] >= 0))
        found[name] = float(found[name])
    for name in ("include", "exclude", "support", *given("groups")):
        check(name, are_columns(found[name]))
        found[name] = tuple(found[name])
    found["intercept"] = (
        [found["intercept"]] if _is_number(found["intercept"]) else found["intercept"]
    )
    for name in ("coef", *given("intercept", "costs", "signs")):
        check(name, isinstance(found[name], list) and all(map(_is_number, found[name])))
        found[name] = tuple(map(float, found[name]))
    check("intercept", found["intercept"] != ())
    check("support", list(found["support"]) == sorted(set(found["support"])))
    check("fingerprint", isinstance(found["fingerprint"], str))
    check("metadata", isinstance(found["metadata"], dict))
    check("family", isinstance(found["family"], str) and found["family"] in LOSSES)
    check("theta", bool(found["theta"]) == LOSSES[found["family"]].has_theta)
    check("scaled", type(found["scaled"]) is bool or found["scaled"] == "indicators")
    for name in given("groups", "costs", "signs"):
        check(name, len(found[name]) == found["columns"])
    check("costs", min(found["costs"] or [0]) >= 0)
    check("signs", set(found["signs"] or ()) <= {-1, 0, 1})
    is_squares = LOSSES[found["family"]].is_quadratic
    check("quadratic", type(found["quadratic"]) is bool and is_squares >= found["quadratic"])
    check("constant", found["quadratic"] or found["constant"] is None)
    several = is_squares and found["targets"] > 1 and not found["quadratic"]
    check("targets", found["targets"] == 1 or several)
    if (bounds := found["bounds"]) is not None:
        check("bounds", isinstance(bounds, list) and len(bounds) == 2)
        check("bounds", all(_are_limits(ends, found["columns"]) for ends in bounds))
        found["bounds"] = _limits(bounds[0], -math.inf), _limits(bounds[1], math.inf)
    check("constraints", isinstance(rows := found["constraints"], list))
    check("constraints", len(rows) * found["columns"] <= _MOST_ENTRIES)
    for entry in rows:
        check("constraints", isinstance(entry, list) and _are_limits(entry[2:], 2))
        check("constraints", are_columns(entry[0]) and entry[0] == sorted(set(entry[0])))
        check("constraints", _are_limits(entry[1], len(entry[0])) and entry[1] and all(entry[1]))
    found["constraints"] = tuple(
        (
            tuple(columns),
            _limits(weights, 0),
            *_limits([low], -math.inf),
            *_limits([high], math.inf),
        )
        for columns, weights, low, high in rows
    )
    check("constraints", all(low <= high for _, _, low, high in found["constraints"]))
    check("reductions", isinstance(found["reductions"], list))
    for entry in found["reductions"]:
        check("reductions", isinstance(entry, list) and len(entry) == 3 and are_columns(entry[:1]))
        check("reductions", are_columns(entry[1]) and isinstance(entry[2], list))
        check("reductions", len(entry[1]) == len(entry[2]) and all(map(_is_number, entry[2])))
    found["reductions"] = tuple(
        (column, tuple(parents), tuple(map(float, weights)))
        for column, parents, weights in found["reductions"]
    )
    for name in ("requires", "at_most", "dependences"):
        check(name, isinstance(found[name], list))
        check(name, all(isinstance(entry, list) and len(entry) == 2 for entry in found[name]))
    check("requires", all(are_columns(pair) for pair in found["requires"]))
    check("at_most", all(are_columns(listed) and _is_count(n) for listed, n in found["at_most"]))
    found["requires"] = tuple(map(tuple, found["requires"]))
    found["at_most"] = tuple((tuple(listed), most) for listed, most in found["at_most"])
    for entry in found["dependences"]:
        check("dependences", are_columns(entry[:1]) and are_columns(entry[1]))
    found["dependences"] = tuple((column, tuple(basis)) for column, basis in found["dependences"])
    if version < 3 and isinstance(stated := found["criterion"], dict):
        check("criterion", type(stated.get("intercept")) is bool)
        stated |= {"n_fixed": int(stated.pop("intercept")), "per_column": 1}
    if found["criterion"] is not None:
        check(
            "criterion", _is_criterion(found["criterion"], found["family"]) and not found["penalty"]
        )
        found["criterion"] = Criterion(**found["criterion"])
    require(
        found["unpacked"] <= MAX_UNPACKED_BYTES,
        f"the records unpack past the limit of {MAX_UNPACKED_BYTES} bytes",
    )
    return Header(**found)


def _is_criterion(value: Any, family: str) -> bool:
    if not isinstance(value, dict) or value.keys() != {field.name for field in fields(Criterion)}:
        return False
    positive = (value[name] for name in ("n", "total", "variance", "floor"))
    return (
        isinstance(value["name"], str)
        and value["name"] in TITLES
        and all(_is_count(value[name]) for name in ("n_fixed", "n_free", "per_column"))
        and all(type(number) is float and 0 < number < math.inf for number in positive)
        and value["n"] >= 1
        and (value["saturated"] is None or _is_number(value["saturated"]))
        and (LOSSES[family].is_quadratic or value["name"] not in ("cp", "adjr2"))
    )


def _are_limits(listed: object, count: int) -> bool:
    if not (isinstance(listed, list) and len(listed) == count):
        return False
    return all(one is None or _is_number(one) for one in listed)


def _limits(listed: list[Any], absent: float) -> tuple[float, ...]:
    return tuple(absent if one is None else float(one) for one in listed)


def _refuse_constant(name: str) -> None:
    raise ValueError(name)


def _is_count(value: object) -> bool:
    return type(value) is int and value >= 0


def _is_number(value: Any) -> bool:
    return (type(value) is float and math.isfinite(value)) or (
        type(value) is int and value.bit_length() < 1024
    )
