"""A program written against any release must still run."""

import json
from pathlib import Path

import pytest
from release.surface import describe

RELEASED = [entry for path in sorted(Path(__file__).parent.glob("*.json")) for entry in json.loads(path.read_text())]
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


@pytest.fixture(scope="module")
def today():
    return describe()


def released(part):
    return [pytest.param(name, value, id=name) for own, name, value in RELEASED if own == part]


def breaks(old, new):
    """The ways in which a call that suited the old parameters can fail, or mean something else, with the new."""
    found, by_name = [], {name: (kind, default) for name, kind, default in new}
    positions = [name for name, kind, _ in new if kind in BY_POSITION]
    for place, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR_"):
            found += [f"*{name} is gone"] * (kind not in [own for _, own, _ in new])
        elif name not in by_name or by_name[name][0] not in (kind, "POSITIONAL_OR_KEYWORD"):
            found.append(f"{name} cannot be passed as before")
        elif kind in BY_POSITION and positions.index(name) != place:
            found.append(f"{name} has moved")
        elif default not in (None, by_name[name][1]):
            found.append(f"{name} has another default")
    known = [name for name, *_ in old]
    required = [name for name, kind, default in new if default is None and not kind.startswith("VAR_")]
    return found + [f"{name} is newly required" for name in required if name not in known]


@pytest.mark.parametrize(("name", "old"), released("calls"))
def test_functions_and_constructors_take_what_they_took(name, old, today):
    assert breaks(old, today["calls"][name]) == []


@pytest.mark.parametrize(("name", "old"), released("classes"))
def test_classes_keep_their_members(name, old, today):
    new = today["classes"][name]
    assert set(old) <= set(new)
    assert [member for member in old if (old[member] is None) != (new[member] is None)] == []
    assert [(member, fault) for member in old if old[member] for fault in breaks(old[member], new[member])] == []


@pytest.mark.parametrize(("name", "old"), released("commands"))
def test_commands_keep_their_flags(name, old, today):
    new = today["commands"][name]
    for flag, was in old.items():
        kinds = [was["kind"], *["float"] * (was["kind"] == "integer")]  # Every whole number is still taken.
        assert new[flag]["kind"] in kinds and new[flag]["repeatable"] >= was["repeatable"], flag
        assert set(was["choices"] or ()) <= set(new[flag]["choices"] or ()), flag
    assert [flag for flag in new if new[flag]["required"] and not old.get(flag, {}).get("required")] == []


@pytest.mark.parametrize(
    "new",
    [
        [["data", "KEYWORD_ONLY", None], ["level", "KEYWORD_ONLY", "0.95"]],
        [["data", "POSITIONAL_OR_KEYWORD", None]],
        [["data", "POSITIONAL_OR_KEYWORD", None], ["level", "KEYWORD_ONLY", "0.9"]],
        [
            ["x", "POSITIONAL_OR_KEYWORD", "0"],
            ["data", "POSITIONAL_OR_KEYWORD", "0"],
            ["level", "KEYWORD_ONLY", "0.95"],
        ],
        [["data", "POSITIONAL_OR_KEYWORD", None], ["level", "KEYWORD_ONLY", "0.95"], ["x", "KEYWORD_ONLY", None]],
    ],
)
def test_each_kind_of_break_is_noticed(new):
    assert len(breaks([["data", "POSITIONAL_OR_KEYWORD", None], ["level", "KEYWORD_ONLY", "0.95"]], new)) == 1
