"""A report's sentences, in its language."""

import functools
import re
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass
from importlib import resources
from numbers import Integral

from ..errors import DataError
from .messages import plain

LANGUAGES = ("en", "ja")

_LIBRARY_STATE = re.compile(r"under [-\d.]+|[-\d.]+ to [-\d.]+|[-\d.]+ or more|undamaged")
_PLURAL = re.compile(r"\[(\w*)\|(\w*)\]")


def is_library_state(name: object) -> bool:
    return bool(_LIBRARY_STATE.fullmatch(str(name)))


@functools.cache
def translations(language: str) -> dict[str, str]:
    """Each English template of the report's own, and its translation."""
    return tomllib.loads(resources.files(__package__).joinpath(f"words.{language}.toml").read_text("utf-8"))


@dataclass(frozen=True)
class Words:
    language: str = "en"

    def __post_init__(self) -> None:
        if self.language not in LANGUAGES:
            raise DataError(f"language must be 'en' or 'ja', not {self.language!r}.")

    def __call__(self, template: str, /, **values: object) -> str:
        """One of the report's own sentences. In it, "asset[|s]" follows the number `n`."""
        text = template if self.language == "en" else translations(self.language)[template]
        text = _PLURAL.sub(lambda found: found[1 if values["n"] in (1, "1") else 2], text)
        return text.format(**{name: f"{v:,}" if isinstance(v, Integral) else v for name, v in values.items()})

    def plain(self, text: object) -> str:
        """What another part of the library has written."""
        return plain(str(text), self.language)

    def state(self, name: object) -> str:
        """The library's own names of states are translated, and the user's are not."""
        return self.plain(name) if self.language != "en" and is_library_state(name) else str(name)

    def join(self, *sentences: str) -> str:
        return ("" if self.language == "ja" else " ").join(filter(None, sentences))

    def listed(self, items: Iterable[object]) -> str:
        return ("、" if self.language == "ja" else ", ").join(map(str, items))
