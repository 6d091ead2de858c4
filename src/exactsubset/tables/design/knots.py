"""Learning the bases of splines and curves from a table's rows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from exactsubset.numerics.splines import CURVE, Basis
from exactsubset.tables import bases
from exactsubset.tables.design.encoder import Encoder
from exactsubset.tables.expressions import IS_MISSING, evaluate, is_basis_call, names_in
from exactsubset.tables.names import quoted

# Past so many rows a sample sets the knots. Every column may have a curve, so they get fewer.
_MOST_ROWS, _MOST_ROWS_FOR_CURVES = 2_000_000, 100_000
_GOLDEN = 0.6180339887498949  # its multiples spread evenly, whatever period the rows have


def learn_bases(
    encoder: Encoder, calls: Sequence[bases.Call], n_rows: int, counts: bool | None
) -> dict[bases.Call, Basis | None]:
    """The basis of each call, from the `n_rows` that the encoder's recipe uses.

    A value that was filled in sets no knot. `counts` says whether a weight stands for so many rows;
    by default, if all are whole numbers, but for trials, whose knots are R's.
    """
    if not calls:
        return {}
    recipe, is_whole = encoder.recipe, True
    arguments = {call: bases.argument_of(call) for call in calls}
    samples: dict[bases.Call, list[np.ndarray]] = {call: [] for call in calls}
    for block, inputs, outcomes, used in encoder.used_blocks(arguments.values()):
        weights = np.ones(len(block)) if outcomes.weights is None else outcomes.weights
        is_whole &= not (weights[used] % 1).any()
        turns = (block.start + np.arange(len(block))) * _GOLDEN % 1 * n_rows
        for call, argument in arguments.items():
            values = evaluate(argument, inputs)
            known = used & ~np.isnan(values)
            for name in names_in(argument):
                known &= inputs.get((IS_MISSING, name), 0.0) == 0
            wanted = known & (turns < (_MOST_ROWS_FOR_CURVES if call[0] == CURVE else _MOST_ROWS))
            if known.any():  # The extremes are always among them.
                at = np.flatnonzero(known)
                wanted[at[[values[at].argmin(), values[at].argmax()]]] = True
            samples[call].append(np.array([values[wanted], weights[wanted]]))
    learnt, counts = {}, is_whole and not recipe.trials if counts is None else counts
    for call in calls:
        values, weights = np.hstack(samples.pop(call))
        given = weights if recipe.has_weights else None
        with np.errstate(all="ignore"):
            learnt[call] = bases.learn(call, values, given, counts) if len(values) else None
    return learnt


def check_bases(encoder: Encoder, n_rows: int) -> None:
    """Refuses a recipe whose knots are not those that its terms' names and these rows give.

    People judge a proof by those names. Other constants change no span, and may have been
    rounded otherwise elsewhere.
    """
    terms = encoder.recipe.terms or ()
    stored = [
        (term, call, basis)
        for term in terms
        for call, basis in zip(filter(is_basis_call, term.factors), term.bases, strict=True)
    ]
    calls = list(dict.fromkeys(call for _, call, _ in stored))
    for counts in (None, False, True):
        learnt = learn_bases(encoder, calls, n_rows, counts)
        wrong = [term for term, call, basis in stored if not _is_alike(basis, learnt[call])]
        if not wrong:
            return
    raise ValueError(f"The knots of {quoted(wrong[0].name)} are not those of these rows.")


def _is_alike(stored: Basis, learnt: Basis | None) -> bool:
    if learnt is None or len(stored.constants) != len(learnt.constants):
        return False
    if replace(stored, knots=(), constants=()) != replace(learnt, knots=(), constants=()):
        return False
    slack = 1e-9 * max(map(abs, learnt.knots), default=0.0)
    same_count = len(stored.knots) == len(learnt.knots)
    return same_count and np.allclose(stored.knots, learnt.knots, rtol=0, atol=slack)
