"""Column names in formulas. Neither formulaic nor Python reads every name, so both are shown stand-ins."""

import keyword
import re
import unicodedata
from collections.abc import Callable, Iterable

_TEXT = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_WORD = r"(?:（[^（）`]*）|\w|[^\x00-\x7f\s])+"
_QUOTED = r"""`(?P<quoted>[^`]+)`|Q\((?P<mark>['"])(?P<queried>.+?)(?P=mark)\)"""
_OPENING = r"(?P<call>\{|(?<=[^\s+*/:%~(\[-])[(\[])|(?P<group>[(\[])"
_PIECE = re.compile(rf"{_QUOTED}|{_TEXT}|(?P<word>{_WORD})|{_OPENING}|(?P<closing>[)\]}}])")
_EXPRESSION_WORDS = {"and", "or", "not", "in", "is", "if", "else", "for", "lambda", "None", "True", "False"}


def normalised(name: str) -> str:
    """A name as Python reads it."""
    return unicodedata.normalize("NFKC", name)


def _as_identifier(name: str) -> str:
    """A name as formulaic spells it in the keys of its state, which saved fits hold."""
    return normalised(name if name.isidentifier() else re.sub(r"^(?=\d)|\W", "_", name))


class StandIns:
    """A formula's `text` with plain identifiers in place of its awkward names."""

    def __init__(self, formula: str) -> None:
        self._prefix = "_" + "q" * (1 + max(map(len, re.findall("q+", formula)), default=0))
        self._numbers: dict[tuple[str, bool], int] = {}  # By name, and whether it is quoted inside code.
        self._words: set[str] = set()
        self._brackets: list[bool] = []  # Whether each open one starts code.
        self.text = _PIECE.sub(self._replaced, formula)

    def _replaced(self, piece: re.Match[str]) -> str:
        if piece["call"] or piece["group"]:
            self._brackets.append(bool(piece["call"]))
        elif piece["closing"]:
            del self._brackets[-1:]
        quoted = piece["quoted"] or piece["queried"]
        if (name := quoted or piece["word"]) is None:
            return piece[0]
        self._words.add(name)
        is_quoted_code = bool(quoted) and any(self._brackets)
        is_reserved = keyword.iskeyword(name) and name not in _EXPRESSION_WORDS
        if is_quoted_code or is_reserved or not name.isascii() or (quoted and not name.isidentifier()):
            name = f"{self._prefix}{self._numbers.setdefault((name, is_quoted_code), len(self._numbers))}_"
        return f" {name} " if quoted else name

    def restored(self, text: str, spell: Callable[[str], str] = str) -> str:
        names = [name for name, _ in self._numbers]
        return re.sub(rf"{self._prefix}(\d+)_", lambda found: spell(names[int(found[1])]), text)

    def _distinctly(self, name: str, spell: Callable[[str], str]) -> str:
        return f"`{name}`" if any(spell(word) == spell(name) for word in self._words - {name}) else spell(name)

    def label(self, code: str) -> str:
        """Python code as formulaic shows it in the names of terms, which saved fits hold."""
        quoted = {name: f"{self._prefix}{k}_" for (name, is_quoted), k in self._numbers.items() if is_quoted}
        quoted = {name: stand_in for name, stand_in in quoted.items() if stand_in in code}

        def spell(name: str) -> str:
            is_bare = name.isidentifier() and not keyword.iskeyword(name)
            return normalised(name) if is_bare and normalised(name) not in quoted else f"`{name}`"

        code = re.sub(rf"{_TEXT}|(?<![\w.])[^\W\d]\w*+(?![(=])", lambda word: quoted.get(word[0], word[0]), code)
        return self.restored(code, lambda name: self._distinctly(name, spell))

    def key(self, code: str) -> str:
        """The key under which a transform keeps its state."""
        return self.restored(code, lambda name: self._distinctly(name, _as_identifier))


def with_columns_quoted(formula: str, columns: Iterable[object]) -> str:
    """The formula with backticks around those of a table's names that it would read as something else."""
    spellings = {form.strip() for name in columns if isinstance(name, str) for form in (name, normalised(name))}
    present = [name for name in spellings if name.casefold() in formula.casefold()]
    names = [name for name in present if re.search(r"[^\W\d]", name) and not re.fullmatch(_WORD, name)]
    if not names:
        return formula
    either = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    pattern = rf"`[^`]*`|(?<![\w.])(?P<name>{either})(?!\w)|{_TEXT}"
    return re.sub(pattern, lambda found: f"`{found[0]}`" if found["name"] else found[0], formula, flags=re.IGNORECASE)


def _split(text: str, separators: str) -> list[str]:
    """Pieces and, between them, the separators that stand outside brackets and backticks."""
    pieces, depth, start = [], 0, 0
    for found in re.finditer(rf"`[^`]*`|[(\[{{]|[)\]}}]|(?P<separator>{separators})", text):
        depth += (found[0] in "([{") - (found[0] in ")]}")
        if found["separator"] and not depth:
            pieces += [text[start : found.start()], found[0]]
            start = found.end()
    return [*pieces, text[start:]]


def with_guesses_quoted(formula: str, reads: Callable[[str], bool], inside: bool = False) -> str:
    """The formula with backticks around whatever makes no sense unless it is a name. No table is at hand."""
    pieces = _split(formula, r"[+*:,]|\s[-/]\s|[<>=!]=?" if inside else r"[+*:]|\s[-/]\s")
    for k, piece in list(enumerate(pieces))[::2]:
        name = piece.strip()
        if not name or reads(f"I({name})" if inside else name) or name.count("(") != name.count(")"):
            continue
        call = re.fullmatch(r"([\w.]*\(|\{)(.+)([)}])", name)
        if call and reads(f"{call[1]}x{call[3]}"):
            pieces[k] = piece.replace(name, call[1] + with_guesses_quoted(call[2], reads, call[1] != "(") + call[3])
        elif "`" not in name:
            pieces[k] = piece.replace(name, f"`{name}`")
    return "".join(pieces)
