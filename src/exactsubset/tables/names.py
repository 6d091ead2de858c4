"""Column names: tidying a header, and finding the columns that a user means."""

import difflib
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad"))


def tidy(text: str) -> str:
    """Text as it looks: one Unicode form, single plain spaces, and none at the ends."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return " ".join(text.split())


def make_unique(names: Iterable[str]) -> list[str]:
    """The names, with `(2)`, `(3)` and so on after each repeat."""
    listed = list(names)
    taken, unique = set(listed), dict[str, None]()
    next_number: dict[str, int] = {}
    for name in listed:
        candidate = name
        while candidate in unique or (candidate != name and candidate in taken):
            next_number[name] = next_number.get(name, 1) + 1
            candidate = f"{name} ({next_number[name]})"
        unique[candidate] = None
    return list(unique)


def quoted(text: str) -> str:
    """Users' text for a message: short, and with control characters escaped."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(items: Sequence[str], most: int = 8) -> str:
    shown = ", ".join(items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


class NameIndex:
    """Finds a name as it is spelt, or else apart from letter case, spaces and underscores."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        self._exact = set(names)
        self._loose: dict[str, list[str]] = defaultdict(list)
        for name in names:
            self._loose[loosened(name)].append(name)

    def matches(self, typed: str) -> list[str]:
        name = tidy(typed)
        if name in self._exact:
            return [name]
        loose = self._loose.get(loosened(name), [])
        # The mark before a header may have been taken as a part of its first name, or not.
        loose = loose or [one for one in self.names[:1] if _unmarked(one) == _unmarked(name) != ""]
        return [one for one in loose if one.casefold() == name.casefold()] or loose

    def find(self, typed: str, asker: str) -> str:
        """The one column of this name. `asker` starts the message where there is none."""
        matches = self.matches(typed)
        if len(matches) == 1:
            return matches[0]
        if matches:
            options = " or ".join(map(quoted, matches))
            raise ValueError(f"{asker} names {quoted(typed)}, which could be {options}.")
        raise ValueError(
            f"{asker} names {quoted(typed)}, but there is no such column. {self.hint(typed)}"
        )

    def hint(self, typed: str) -> str:
        wanted = loosened(typed)
        near = difflib.get_close_matches(wanted, self._loose, n=1)
        near = near or [key for key in self._loose if wanted and wanted in key]
        if near:
            return f"Did you mean {quoted(self._loose[near[0]][0])}?"
        return f"The columns are {listing([quoted(name) for name in self.names], 25)}."

    def find_lists(self, lists: Iterable[str], asker: str) -> tuple[str, ...]:
        """The columns in comma-separated lists. The longest run that is a name wins."""
        longest = 1 + max((name.count(",") for name in self.names), default=0)
        found = []
        for typed in [lists] if isinstance(lists, str) else lists:
            pieces = typed.split(",")
            while pieces:
                for length in range(min(longest, len(pieces)), 0, -1):
                    name = ",".join(pieces[:length]).strip()
                    if not self.matches(name) and len(name) > 1 and name[0] == name[-1] == '"':
                        name = name[1:-1]
                    if self.matches(name):
                        break
                del pieces[:length]
                if name:
                    found.append(self.find(name, asker))
        return tuple(dict.fromkeys(found))


def _unmarked(name: str) -> str:
    return loosened(name.lstrip("#%"))


def loosened(name: str) -> str:
    return tidy(name).casefold().replace("_", " ")


def name_columns(given: list[str], notices: dict[str, str]) -> list[str]:
    """Unique names, with V1, V2 and so on where there is none."""
    taken = set(given)
    made_up = [
        f"V{at}" if f"V{at}" not in taken else f"column {at}" for at in range(1, len(given) + 1)
    ]
    wanted = [name or other for name, other in zip(given, made_up, strict=True)]
    names = make_unique(wanted)
    if renamed := [quoted(new) for new, old in zip(names, wanted, strict=True) if new != old]:
        notices["repeats"] = f"The header repeats names. The repeats are {listing(renamed)}."
    return names


def named_sheet(titles: list[str], wanted: str, source: str) -> str:
    matches = [wanted] if wanted in titles else NameIndex(titles).matches(wanted)
    if matches:
        return matches[0]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(titles):
        return titles[int(wanted) - 1]
    shown = listing([quoted(title) for title in titles], 25)
    raise ValueError(f"--sheet names {quoted(wanted)}, but the sheets of {source} are {shown}.")


def choice_notice(noun: str, title: str, titles: Sequence[str]) -> str:
    shown = listing([quoted(one) for one in titles])
    return f"Read the {noun} {quoted(title)}, of {shown}. --sheet picks another."
