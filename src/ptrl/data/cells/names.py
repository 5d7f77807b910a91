"""Column names, matched as people spell them."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

MAX_QUOTED = 80  # characters of a file's text in a message
MAX_DISTINCT = 100  # names or labels that a guess looks at, which bounds its time on any file


def words(name: str) -> list[str]:
    """Lower-case words without accents: `kWhDelivered` and `KWH_delivered` give the same."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    plain = re.sub(r"((?i:kwh)|MWh|kW)", lambda unit: f" {unit[0].lower()} ", plain)
    return re.findall(
        r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=UTC)(?=[A-Z][a-z])", " ", plain).casefold()
    )


@lru_cache(maxsize=4096)
def says(name: str, pattern: str) -> bool:
    """Whether whole words of the name match the pattern."""
    return re.search(rf"\b(?:{pattern})\b", " ".join(words(name))) is not None


def matches(wanted: str, names: Iterable[str], *, partly: bool = True) -> list[str]:
    """The names that fit `wanted` best; empty if none does.

    An exact match comes first, then one that differs only in case, accents or separators. With
    `partly`, a name may then hold `wanted` as a phrase, as words in any order, or as part of a
    word. Failing those, `wanted` is tried without its remark, and without the start of its JSON
    path.
    """
    names = list(names)
    if wanted in names:
        return [wanted]
    spelled = {name: words(name) for name in names}
    bare = re.split(r", | \(", wanted)[0]  # without a remark
    path = re.split(r"[./]", bare)
    tails = [" ".join(path[first:]) for first in range(len(path))]
    for query in filter(None, map(words, [wanted, *tails])):
        joined = "".join(query)
        phrase = f" {' '.join(query)} "
        found = [name for name in names if "".join(spelled[name]) == joined]
        if partly:
            found = (
                found
                or [name for name in names if phrase in f" {' '.join(spelled[name])} "]
                or [name for name in names if set(query) <= set(spelled[name])]
                or [name for name in names if joined in "".join(spelled[name])]
            )
        if found:
            return found
    return []


def quoted(text: object) -> str:
    """Text from a file, short and without control characters, for a message."""
    text = str(text)
    return repr(text if len(text) <= MAX_QUOTED else text[: MAX_QUOTED - len("...")] + "...")


def listed(names: Iterable[object], most: int = 12) -> str:
    """The first names, quoted, and a count of the rest, for a message."""
    names = list(names)
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(quoted, names[:most])) + more
