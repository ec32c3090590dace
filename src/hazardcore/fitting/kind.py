"""How saved files and the command line know a model. It imports nothing heavy, so that --help is quick."""

from typing import Literal, NamedTuple

_Text = Literal["formula", "formula a stage", "formula or number", "column", "columns"]


class Argument(NamedTuple):
    name: str  # In Python, in saved files, and as a flag.
    form: _Text | type[int] | type[float] | tuple[str, ...]  # A tuple lists the choices.
    help: str
    shapes_the_model: bool = True  # Otherwise fits that differ in it, but not in any formula, are alike.
    since_version: int = 1  # Files of an earlier format lack it, and mean its default.

    @property
    def is_formula(self) -> bool:
        return isinstance(self.form, str) and self.form.startswith("formula")


class Kind(NamedTuple):
    name: str  # In saved files, so it never changes. Its first word is the value of --model.
    model: str  # The name of its class.
    arguments: tuple[Argument, ...]
    default_for: str | None = None  # The class of observations that get this model unless another is asked for.

    @property
    def short_name(self) -> str:
        return self.name.partition("-")[0]


FORMULA = Argument(
    "formula", "formula a stage", "Covariates, such as 'bridge + log(traffic)'. Once, or once a stage.", False
)
SHARED_EFFECTS = Argument("shared", "formula", "Covariates that have one effect on all stages.", False, 3)
CLOCKS = Argument("clocks", "columns", "Covariates that grow by one a year, such as age.", False, 3)
