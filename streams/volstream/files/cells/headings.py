"""Classifies column headings."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from volstream.files import vocabulary

_UNDECOMPOSED = str.maketrans({"ı": "i", "ł": "l", "ø": "o", "đ": "d"})
_WORD = re.compile(r"[A-Z]?[a-z]+(?=[A-Z])|[^\W_]+")  # also splits camelCase
_NUMBERING = re.compile(r"^\d[a-z]?\. ")


def fold(text: str) -> str:
    """Remove case, accents and full-width forms."""
    letters = unicodedata.normalize("NFKD", text.casefold()).translate(_UNDECOMPOSED)
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def folded_words(listing: str) -> list[str]:
    return fold(listing).split()


def clean_text(text: str) -> str:
    """Normalize the whitespace and the Unicode form of a heading or a symbol."""
    return " ".join(unicodedata.normalize("NFC", text).replace("\ufeff", "").split())


def words(heading: str) -> list[str]:
    return [fold(word) for word in _WORD.findall(unicodedata.normalize("NFKC", heading))]


# If a heading has words of several roles ("Bid size", "Open time"), the first role here applies.
_ROLES = {
    role: {word: rank for rank, word in enumerate(folded_words(listing))}
    for role, listing in {
        "realized_variance": vocabulary.REALIZED_VARIANCE,
        "returns": vocabulary.RETURNS,
        "other": vocabulary.OTHER,
        "split": "split",
        "dividend": vocabulary.DIVIDEND,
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
_CORRECTION = set(folded_words(vocabulary.CORRECTION))
_CODES = set(folded_words(vocabulary.CODE))
_IMPLIED = re.compile(r"impl(ied|izite)? ?vol|vol\w* implicit|^(atm )?iv(ol)? ?\d*d?$")
_TOTALS = folded_words(vocabulary.TOTALS)
_FILLERS = {*folded_words(vocabulary.FILLERS), *_ROLES["price"]}


class ParsedHeading(NamedTuple):
    role: str  # such as a key of _ROLES; "" if the heading has no known word
    rest: str  # the other words: "AAPL" in "AAPL.Close"
    rank: int  # of two columns with the same role, the lower rank is preferred

    @property
    def exact_role(self) -> str:
        """The role, if the heading has no other words."""
        return "" if self.rest else self.role


@lru_cache(maxsize=4096)
def parse_heading(heading: str) -> ParsedHeading:
    text = _NUMBERING.sub("", unicodedata.normalize("NFKC", heading))
    tokens = words(text)
    if _IMPLIED.search(" ".join(tokens)):
        return ParsedHeading("implied_volatility", "", 0)
    for role, ranks in _ROLES.items():
        if (joined := "".join(tokens)) in ranks:
            return ParsedHeading(role, "", ranks[joined])
    for role, ranks in _ROLES.items():
        if found := [ranks[word] for word in tokens if word in ranks]:
            return ParsedHeading(role, _without(text, _FILLERS | ranks.keys()), min(found))
    return ParsedHeading("", heading, 0)


def _without(text: str, known: set[str]) -> str:
    rest = _WORD.sub(lambda word: "" if fold(word[0]) in known else word[0], text)
    return clean_text(rest.strip(" \t\n_.,:;/-*#'\"()[]<>"))


def is_time_heading(heading: str) -> bool:
    return any(word in _ROLES["time"] for word in words(heading))


def is_total_label(text: str) -> bool:
    return fold(text).strip(" :") in _TOTALS


def is_correction_heading(heading: str) -> bool:
    return fold(heading).strip() in _CORRECTION


def is_code_heading(heading: str) -> bool:
    return not _CODES.isdisjoint(words(heading)[-1:])


def is_returns_heading(heading: str) -> bool:
    """A total return index is a price."""
    is_index = not {"total", "tot", "index", "ind", "idx"}.isdisjoint(words(heading))
    return parse_heading(heading).role == "returns" and not is_index
