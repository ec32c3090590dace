"""How people spell names, numbers and missing values. The readers and the constructors share these rules."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array

# As Excel, Google Sheets and LibreOffice write them, with Excel's German, French, Spanish and Portuguese names.
ERROR_CELLS = (
    *("#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!", "#SPILL!", "#CALC!", "#GETTING_DATA"),
    *("#BLOCKED!", "#BUSY!", "#CONNECT!", "#EXTERNAL!", "#FIELD!", "#PYTHON!", "#UNKNOWN!", "#ERROR!"),
    *("#NV", "#WERT!", "#BEZUG!", "#ZAHL!", "#VALEUR!", "#NOM?", "#NOMBRE!", "#NUL!", "#N/D", "#VALOR!", "#NOME?"),
    *("#NÚM!", "#¡DIV/0!", "#¡VALOR!", "#¡REF!", "#¡NUM!", "#¡NULO!", "#¿NOMBRE?"),
    *(f"Err:{code}" for code in range(501, 541)),
)

# All in folded form.
PROGRAM_MISSING = frozenset(
    {"", "na", "n/a", "nan", "nat", "null", "(null)", "<na>", "\\n", *map(str.casefold, ERROR_CELLS)}
)
MISSING_LABEL = PROGRAM_MISSING | {"-", "--", "‐", "–", "—", "―", "ー", "不明"}
MISSING_VALUE = MISSING_LABEL | {"n", "none", "."}  # As labels these mean north, no, or no treatment.
# A NaN like any other to pandas, whose spare bits keep that the cell said "unknown" and was not empty.
UNKNOWN_BITS = np.uint64(0x7FF8_0000_0000_0001)
RENEWALS = "hazardcore renewals"  # The key in a table's `attrs` that names its column of dates of rebuilding.
READ_WITH = "hazardcore reading"  # The key there of the options that it was read and arranged with.
DISTANCES = "hazardcore distances"  # The key there of the sections' ends, which `missing` no longer applies to.
OF_REGISTER = "hazardcore register"  # The key there of the columns that a register added.
YEAR = "year"  # The column that is made of the years in the names of files, sheets or columns.
TRUTHS = {"true": True, "false": False}

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad")) | {ord("−"): "-"}
_NOT_POWERS = re.compile("[^¹²³⁰⁴-⁹]+")  # Normalising would turn 10³ into 103.
_PLAIN = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:(?:,\d{3})+|(?: \d{3})+|(?:'\d{3})+|(?:,\d\d)+,\d{3})(?:\.\d*)?", re.ASCII)
_SWAP_MARKS = str.maketrans(",.", ".,")
_UNGROUP = str.maketrans("", "", ", '")
_NUMERIC_START = frozenset("0123456789+-.,")


def tidy(text: str) -> str:
    """Text without padding, repeated spaces or differences of width: ' Ⅱ　ａ' is 'II a'."""
    if not text.isascii():
        text = _NOT_POWERS.sub(lambda part: unicodedata.normalize("NFKC", part[0]), text).translate(_INVISIBLE)
    return " ".join(text.split())


def folded(text: str) -> str:
    """Tidy text without differences of case."""
    return tidy(text).casefold()


def _with_point(text: str) -> float:
    if _PLAIN.fullmatch(text):
        return float(text)
    return float(text.translate(_UNGROUP)) if _GROUPED.fullmatch(text) else math.nan


def readings(text: str) -> tuple[float, float]:
    """The value of tidy text if the decimal mark is a point, and if it is a comma; NaN where it has none."""
    if text[:1] not in _NUMERIC_START:
        return math.nan, math.nan
    text = text.replace("’", "'")
    point = _with_point(text)
    return point, (_with_point(text.translate(_SWAP_MARKS)) if "," in text or "." in text else point)


def is_number(text: str) -> bool:
    return not all(map(math.isnan, readings(tidy(text))))


@dataclass(frozen=True)
class Numerals:
    """Cells read both ways, because '1,234' and '1.234' depend on the decimal mark."""

    point: Array
    comma: Array

    @classmethod
    def of(cls, texts: Sequence[str]) -> "Numerals":
        both = np.array([readings(text) for text in texts], np.float64).reshape(-1, 2)
        return cls(both[:, 0], both[:, 1])

    @property
    def valid(self) -> Array:
        return ~(np.isnan(self.point) & np.isnan(self.comma))

    @property
    def ambiguous(self) -> Array:
        return (self.point < self.comma) | (self.point > self.comma)

    @property
    def marks(self) -> set[str]:
        """The decimal marks that some cell can only be read with."""
        no_point, no_comma = np.isnan(self.point), np.isnan(self.comma)
        return {mark for mark, only in ((".", no_comma & ~no_point), (",", no_point & ~no_comma)) if only.any()}

    def values(self, mark: str) -> Array:
        """Each cell's only value, or if it has two, the one with this decimal mark."""
        first, second = (self.point, self.comma) if mark == "." else (self.comma, self.point)
        return np.where(np.isnan(first), second, first)
