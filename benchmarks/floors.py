"""How far a reduced run's ratios may stray from their usual values, which `make bench-floors` records."""

import json
from pathlib import Path

USUAL = Path(__file__).with_name("usual_ratios.json")
SLACK, MEMORY_SLACK = 4, 1.5  # Other work on the machine moves times, but not memory.


def _read():
    return json.loads(USUAL.read_text("utf-8")) if USUAL.exists() else {}


def _guarded(rows):
    """By name. A time without a peer says more about the machine than about the code."""
    rows = [row for row in rows if row["against"] or row["unit"] != "s"]
    return {f"{row['work']} | {row['against'] or 'its limit'}": row for row in rows}


def record(test, rows):
    usual = _read() | {test: {name: float(f"{row['ratio']:.3g}") for name, row in _guarded(rows).items()}}
    USUAL.write_text(json.dumps(usual, indent=1, sort_keys=True, ensure_ascii=False) + "\n", "utf-8")


def breaches(test, rows):
    """A message for each row that is beyond its floor or ceiling, or has none."""
    known, found = _read().get(test, {}), {}
    for name, row in _guarded(rows).items():
        ratio, usual, slack = row["ratio"], known.get(name), MEMORY_SLACK if row["unit"] == "MB" else SLACK
        if usual is None:
            found[name] = f"{name}: no usual ratio is recorded. Run `make bench-floors` on a quiet machine."
        elif row["cost"] and not ratio <= usual * slack:
            found[name] = f"{name}: a cost of {ratio:.3g} is above the ceiling of {usual * slack:.3g} (usual: {usual})."
        elif not row["cost"] and not ratio >= usual / slack:
            found[name] = f"{name}: a gain of {ratio:.3g} is below the floor of {usual / slack:.3g} (usual: {usual})."
    return found
