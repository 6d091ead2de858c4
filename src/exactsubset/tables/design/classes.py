"""The classes of a target, and the two values of a status: what they are, and in which order."""

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from exactsubset.tables.columns.kinds import Judge
from exactsubset.tables.columns.reader import ValueReader
from exactsubset.tables.formats.sheet import Place
from exactsubset.tables.names import listing, quoted
from exactsubset.tables.spelling.labels import level_order
from exactsubset.tables.spelling.levels import UNSEEN, LevelFinder, loose_level
from exactsubset.tables.spelling.missing import is_missing_number
from exactsubset.tables.spelling.numbers import looks_numeric

_POSITIVE = re.compile(
    r"\+|y|yes|t|true|on|pos|positive|present|success|case|event|ja|oui|s[ií]|sim|да|是"
    r"|wahr|vrai|verdadero"
).fullmatch
_NEGATIVE = re.compile(
    r"-|n|no|none|false|off|neg|negative|absent|control|nein|non|não|нет|否|(no|not|non)[ _-].*"
).fullmatch
_SEEN = re.compile(r"(\d:)?(dead|death|died|deceased|fail(ed|ure)?|relapsed?|churn(ed)?)").fullmatch
_CENSORED = re.compile(r"(\d:)?(alive|living|surviv(ed|or)|censor(ed)?|active)").fullmatch
_ANSWERS = dict.fromkeys(("y", "yes", "true"), True) | dict.fromkeys(("n", "no", "false"), False)


def answer_of(text: str | None) -> bool | None:
    """What a spelling of yes or no says."""
    return _ANSWERS.get((text or "").casefold())


def first_values(reader: ValueReader, name: str, is_numeric: bool, most: int) -> list[Place]:
    """Where each value of a column first appears, to one more than `most`.

    Spellings of one number are one value. So are those of one word, or of yes or no, if that
    leaves two values: among more, AA and Aa may well differ.
    """
    spellings: dict[str, Place] = {}
    for block in reader.sheet.blocks([name]):
        labels, codes = reader.labels(block, name)
        for at in np.sort(np.unique(codes, return_index=True)[1]):
            text = labels[codes[at]]
            if text is None or text in spellings or (is_numeric and is_missing_number(text)):
                continue
            spellings[text] = Place(block.start + int(at), block.row_numbers[at], text)
            if len(spellings) > 4 * (most + 1):
                return _merged(spellings, is_numeric)[: most + 1]
    return _merged(spellings, is_numeric)[: most + 1]


def _merged(spellings: dict[str, Place], is_numeric: bool) -> list[Place]:
    by_value: dict[object, Place] = {}
    by_answer: dict[bool | None, Place] = {}
    for text, place in spellings.items():
        by_value.setdefault(loose_level(text), place)
        by_answer.setdefault(answer_of(text), place)
    if len(spellings) != 2 and (is_numeric or len(by_value) == 2):
        return list(by_value.values())
    return list((by_answer if by_answer.keys() == {True, False} else spellings).values())


def usual_order(
    reader: ValueReader, name: str, levels: Iterable[str], is_status: bool = False
) -> list[str]:
    """As declared, or else sorted.

    Of two, a word that plainly means the event comes last, unless someone chose their order. An
    alphabetical order was not chosen, and nor was a survey's coding of Yes as 1 and No as 2.
    """
    declared = reader.sheet.declared_categories.get(name)
    place = {level: at for at, level in enumerate(declared.levels if declared else ())}
    order = sorted(levels, key=lambda level: (place.get(level, len(place)), level_order(level)))
    is_sorted = order in (sorted(order), sorted(order, key=level_order))
    was_chosen = declared and (declared.ordered or not (declared.codes or is_sorted))
    if len(order) == 2 and (is_status or not was_chosen):
        order.sort(key=lambda level: _leaning(level, is_status))
    return order


def stated_order(
    reader: ValueReader, name: str, values: Sequence[Place], typed: Iterable[str], asker: str
) -> list[str]:
    """The values in the order of some lists as typed, which may name others too."""
    levels = [one.text for one in values]
    found = [level for one in typed for level in _levels_in(reader, name, levels, one)]
    for lacking in (one for one in values if one.text not in found):
        raise ValueError(
            f"{quoted(name)} has {lacking}, which {asker} does not name. Add it there, or name it "
            "in --na to drop its rows."
        )
    if len(found) > len(levels):
        twice = next(level for level in found if found.count(level) > 1)
        raise ValueError(f"{asker} names {quoted(twice)} twice.")
    return found


def status_levels(
    judge: Judge, name: str, values: Sequence[Place], event: str | None
) -> tuple[str, ...]:
    """A status's value for a censored time, and that for an event, which the user may name."""
    if not values:
        raise ValueError(f"The status column {quoted(name)} has no values.")
    if len(values) > 2:
        raise ValueError(
            f"A status must have two values, but {quoted(name)} has {values[0]}, {values[1]}, "
            f"and a third value, {values[2]}. To count one as the event and the rest as "
            "censored, write it in --formula, as in Surv(time, status == 2)."
        )
    order = usual_order(judge.reader, name, (one.text for one in values), is_status=True)
    if event is not None:
        order.sort(key=value_named(judge.reader, name, values, event, "--event").__eq__)
    if len(order) == 1:
        is_censored = event is None and (order == ["0"] or _leaning(order[0], True) < 0)
        return (order[0], "(event)") if is_censored else ("(censored)", order[0])
    if event is None and order not in (["0", "1"], ["false", "true"]):
        judge.note(
            name,
            f"In {{}}, {quoted(order[1])} is read as the event and {quoted(order[0])} as "
            f"censored{', as R reads them' * (order == ['1', '2'])}. --event picks the other.",
        )
    return tuple(order)


def value_named(
    reader: ValueReader, name: str, values: Sequence[Place], typed: str, asker: str
) -> str:
    """The one of a target's or a status's values that a user means."""
    if (level := match_level(reader, name, [one.text for one in values], typed)) is None:
        raise ValueError(
            f"{asker} names {quoted(typed)}, but {quoted(name)} has only "
            f"{' and '.join(map(str, values))}."
        )
    return level


def find_level(
    reader: ValueReader, name: str, levels: Sequence[str], typed: str, asker: str
) -> str:
    """The one of a column's levels that a user means."""
    if (level := match_level(reader, name, levels, typed)) is None:
        raise ValueError(
            f"{asker} names {quoted(typed)}, but {quoted(name)} has only "
            f"{listing([quoted(one) for one in levels], 20)} in the rows used."
        )
    return level


def match_level(reader: ValueReader, name: str, levels: Sequence[str], typed: str) -> str | None:
    if (at := LevelFinder(levels)(reader.level_named(name, typed))) != UNSEEN:
        return levels[int(at)]
    alike = [one for one in levels if answer_of(one) == answer_of(typed) is not None]
    return alike[0] if len(alike) == 1 else None


def _levels_in(reader: ValueReader, name: str, levels: list[str], typed: str) -> Iterator[str]:
    """Those in a list with commas. The longest run that is a level wins."""
    pieces = typed.split(",")
    while pieces:
        for length in range(min(len(pieces), 1 + max(one.count(",") for one in levels)), 0, -1):
            if level := match_level(reader, name, levels, ",".join(pieces[:length])):
                yield level
                break
        del pieces[:length]


def _leaning(level: str, is_status: bool) -> int:
    """1 for a word that plainly means yes, and -1 for no. Numbers go by their order."""
    if looks_numeric(level):
        return 0
    word = level.casefold()
    is_yes = _POSITIVE(word) or (is_status and _SEEN(word))
    return bool(is_yes) - bool(_NEGATIVE(word) or (is_status and _CENSORED(word)))
