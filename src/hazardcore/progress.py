"""Progress bars, shown only where a person is watching."""

import sys
from typing import Any


def is_watched() -> bool:
    """Whether standard error is a terminal or a notebook."""
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", lambda: False)())


class _NoBar:
    """Stands in for tqdm, which starts a monitor thread even when disabled."""

    def __enter__(self) -> "_NoBar":
        return self

    def __exit__(self, *_: object) -> None:
        return None

    def update(self, _: float = 1) -> None:
        return None


def progress_bar(total: int | None, label: str, show: bool | None = None) -> Any:
    """A context manager with `update(n)`. `show=None` shows it on a terminal or in a notebook."""
    if not (is_watched() if show is None else show):
        return _NoBar()
    from tqdm import tqdm

    return tqdm(total=total, desc=label, leave=False, file=sys.stderr, unit="")
