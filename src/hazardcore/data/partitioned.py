"""The entry point that all constructors of observations share."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

Constructor = TypeVar("Constructor", bound=Callable[..., Any])


def constructor(build: Constructor) -> Constructor:
    """Make a constructor refuse an empty result and warn about the rows it leaves out."""

    @functools.wraps(build)
    def checked(cls: type, table: Any, **options: Any) -> Any:
        return build(cls, table, **options)._reported()

    return cast(Constructor, checked)
