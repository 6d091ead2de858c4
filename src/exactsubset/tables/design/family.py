"""Which loss suits a target, and for two classes, which of its values is the event."""

import re

import numpy as np

from exactsubset.losses import LEAST_SQUARES, Loss, loss_for_classes, loss_named
from exactsubset.tables.columns.kinds import Judge
from exactsubset.tables.columns.reader import ValueReader
from exactsubset.tables.columns.survey import ColumnSurvey
from exactsubset.tables.formats.sheet import Place
from exactsubset.tables.names import quoted
from exactsubset.tables.options import TableOptions
from exactsubset.tables.spelling.labels import label, level_order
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


def choose_loss(
    judge: Judge, survey: ColumnSurvey, options: TableOptions
) -> tuple[Loss, tuple[str, ...] | None]:
    """The loss and any classes. Refuses a target that does not suit the family asked for."""
    name, two_way = survey.name, loss_for_classes(2)
    assert two_way is not None
    asked = loss_named(options.family) if options.family else two_way if options.event else None
    may_be_words = survey.words.count or name in judge.reader.sheet.declared_categories
    if asked.target.n_classes if asked else may_be_words and not survey.dates:
        is_numeric = survey.numbers > 0 and not survey.words.count
        values = _first_values(judge.reader, name, is_numeric)
        has_two_words = len(values) == 2 and not all(looks_numeric(one.text) for one in values)
        if values and (asked or has_two_words or not survey.numbers):
            classes = _classes(name, values, options)
            judge.note(
                name,
                "{} has two classes, so the model is logistic: it gives the probability of "
                f"{quoted(classes[1])} against {quoted(classes[0])}. --event picks the other.",
            )
            return asked or two_way, classes
    judge.check_numeric(survey, "target")
    if asked is None and (survey.low, survey.high) == (0, 1) and _is_whole(judge.reader, name):
        judge.note(
            name,
            "{} holds only 0 and 1, and is fitted by least squares. "
            f"For {two_way.words.model}, add --family {two_way.name}.",
        )
    loss = asked or LEAST_SQUARES
    if loss.target.fractions and not _is_whole(judge.reader, name):
        judge.note(name, loss.target.fractions)
    return loss, None


def _is_whole(reader: ValueReader, name: str) -> bool:
    blocks = reader.sheet.blocks([name])
    return not any((reader.numbers(block, name).values % 1 > 0).any() for block in blocks)


def _first_values(reader: ValueReader, name: str, is_numeric: bool) -> list[Place]:
    """Where each of the first three values first appears."""
    spellings: dict[str, Place] = {}
    values: dict[object, Place] = {}
    for block in reader.sheet.blocks([name]):
        labels, codes = reader.labels(block, name)
        for at in np.sort(np.unique(codes, return_index=True)[1]):
            text = labels[codes[at]]
            if text is None or text in spellings or (is_numeric and is_missing_number(text)):
                continue
            spellings[text] = block.place(name, at)
            values.setdefault(loose_level(text), spellings[text])
            if len(values) == 3:
                return list(values.values())
    return list((spellings if len(spellings) == 2 else values).values())


def _classes(name: str, values: list[Place], options: TableOptions) -> tuple[str, str]:
    needs = "two classes" if options.family else "numbers, or two classes"
    if len(values) == 1:
        raise ValueError(
            f"The target must be {needs}, but {quoted(name)} has only one value, "
            f"first as {values[0]}."
        )
    if len(values) > 2:
        raise ValueError(
            f"The target must be {needs}, but {quoted(name)} has {values[0]}, {values[1]}, and "
            f"a third value, {values[2]}. Merge the classes, or name those to drop in --na."
        )
    other, event = sorted((one.text for one in values), key=lambda t: (_leaning(t), level_order(t)))
    if options.event is None:
        return other, event
    code = LevelFinder((other, event))(label(options.event))
    if code == UNSEEN:
        raise ValueError(
            f"--event names {quoted(options.event)}, but {quoted(name)} has only {values[0]} "
            f"and {values[1]}."
        )
    return (other, event) if code else (event, other)


def _leaning(level: str) -> int:
    """1 for a word that plainly means yes, and -1 for no. Numbers go by their order."""
    if looks_numeric(level):
        return 0
    return bool(_POSITIVE(level.casefold())) - bool(_NEGATIVE(level.casefold()))
