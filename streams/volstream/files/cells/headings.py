"""What a column's heading says that it holds."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from volstream.files import vocabulary

_UNDECOMPOSED = str.maketrans({"ı": "i", "ł": "l", "ø": "o", "đ": "d"})
_WORD = re.compile(r"[A-Z]?[a-z]+(?=[A-Z])|[^\W_]+")  # also parts camelCase
_NUMBERING = re.compile(r"^\d[a-z]?\. ")


def fold(text: str) -> str:
    """Without case, accents or full-width forms."""
    letters = unicodedata.normalize("NFKD", text.casefold()).translate(_UNDECOMPOSED)
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def folded_words(listing: str) -> list[str]:
    return fold(listing).split()


def tidy(text: str) -> str:
    """A heading or a symbol on one line, with one spelling for each accent."""
    return " ".join(unicodedata.normalize("NFC", text).replace("\ufeff", "").split())


def words(heading: str) -> list[str]:
    return [fold(word) for word in _WORD.findall(unicodedata.normalize("NFKC", heading))]


# Where a heading has words of several roles, the first here is meant: "Bid size", "Open time".
_ROLES = {
    role: {word: rank for rank, word in enumerate(folded_words(listing))}
    for role, listing in {
        "realized_variance": vocabulary.REALIZED_VARIANCE,
        "returns": vocabulary.RETURNS,
        "other": vocabulary.OTHER,
        "split": "split",
        "log_price": "logprice logclose lnprice",
        "adjusted": vocabulary.ADJUSTED,
        "open": vocabulary.OPEN,
        "high": vocabulary.HIGH,
        "low": vocabulary.LOW,
        "close": vocabulary.CLOSE,
        "bid": vocabulary.BID,
        "ask": vocabulary.ASK,
        "price": vocabulary.PRICE,
        "symbol": vocabulary.SYMBOL,
        "label": vocabulary.LABEL,
        "time": vocabulary.TIME,
    }.items()
}
_TOTALS = folded_words(vocabulary.TOTALS)
_FILLERS = {*folded_words(vocabulary.FILLERS), *_ROLES["price"]}


class Meaning(NamedTuple):
    role: str  # a key of _ROLES, or "" if the heading says nothing known
    rest: str  # what else it says: "AAPL" in "AAPL.Close"
    rank: int  # lower is the likelier of two columns with one role

    @property
    def plain_role(self) -> str:
        """The role, where the heading says nothing else."""
        return "" if self.rest else self.role


@lru_cache(maxsize=4096)
def meaning(heading: str) -> Meaning:
    text = _NUMBERING.sub("", unicodedata.normalize("NFKC", heading))
    said = words(text)
    for role, ranks in _ROLES.items():
        if (joined := "".join(said)) in ranks:
            return Meaning(role, "", ranks[joined])
    for role, ranks in _ROLES.items():
        if found := [ranks[word] for word in said if word in ranks]:
            return Meaning(role, _without(text, _FILLERS | ranks.keys()), min(found))
    return Meaning("", heading, 0)


def _without(text: str, known: set[str]) -> str:
    rest = _WORD.sub(lambda word: "" if fold(word[0]) in known else word[0], text)
    return tidy(rest.strip(" \t\n_.,:;/-*#'\"()[]<>"))


def names_time(heading: str) -> bool:
    return any(word in _ROLES["time"] for word in words(heading))


def names_total(text: str) -> bool:
    return fold(text).strip(" :") in _TOTALS


def names_returns(heading: str) -> bool:
    """A total return index is a price."""
    return meaning(heading).role == "returns" and not {"total", "index"} & set(words(heading))
