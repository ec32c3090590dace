"""A fit that adds a keyword to a forecast spells out the others, so they must stay in step with those it inherits."""

import inspect

import pytest

import hazardcore as hc

OVERRIDES = [
    (hc.EarlyFit, "forecast", "age"),
    (hc.EarlyFit, "repair_table", "age"),
    (hc.HiddenFit, "forecast", "repairs_go_on"),
    (hc.HiddenFit, "repair_table", "repairs_go_on"),
    (hc.HiddenFit, "state_distribution", "repairs_go_on"),
]


@pytest.mark.parametrize(("cls", "name", "added"), OVERRIDES)
def test_an_override_takes_the_inherited_arguments_with_their_defaults(cls, name, added):
    own, inherited = (dict(inspect.signature(getattr(owner, name)).parameters) for owner in (cls, hc.StateFit))
    del own[added]
    assert list(own.values()) == list(inherited.values())


@pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")
@pytest.mark.parametrize(("cls", "name"), [override[:2] for override in OVERRIDES])
def test_an_override_hands_on_every_argument(cls, name, monkeypatch):
    signature, fit = inspect.signature(getattr(hc.StateFit, name)), cls(None, None, None)
    given = {argument: object() for argument in signature.parameters if argument != "self"}
    monkeypatch.setattr(hc.StateFit, name, lambda *args, **kwargs: signature.bind(*args, **kwargs).arguments)
    assert getattr(fit, name)(**given) == signature.bind(fit, **given).arguments
