"""Simulated lives whose failures are found at inspections. Nothing here uses the library but `read`."""

import numpy as np
import pandas as pd

import hazardcore as hc


def walked(size, shape=3.0, scale=40.0, effect=-0.4, gap=10.0, late=0.5, seed=0):
    """Each asset is visited at uneven gaps until it is found failed or its records end. A share enters late."""
    rng = np.random.RandomState(seed)  # Its stream never changes, so stored results stay valid.
    harsh, entry = rng.randint(2, size=size), rng.uniform(0, 0.75 * scale, size) * (rng.rand(size) < late)
    life = scale * np.exp(effect * harsh) * (-np.log(rng.rand(size))) ** (1 / shape)
    sound, found, end = entry.copy(), np.full(size, np.nan), entry + rng.uniform(0.2, 1.5, size) * scale
    while (going := np.isnan(found) & (sound < end)).any():
        visit = sound + gap * rng.uniform(0.5, 1.5, size)
        found, sound = np.where(going & (life <= visit), visit, found), np.where(going & (life > visit), visit, sound)
    columns = {"entry": entry, "sound": sound, "age": np.fmax(found, sound), "failed": ~np.isnan(found)}
    table = pd.DataFrame({**columns, "harsh": harsh, "life": life, "n": rng.randint(1, 4, size)})
    return table[life > entry].reset_index(drop=True)


def seen_once(size, shape=3.0, scale=40.0, seed=0, age=None):
    rng = np.random.RandomState(seed)
    age = rng.uniform(1, 80, size) if age is None else np.resize(age, size)
    return pd.DataFrame({"entry": 0.0, "sound": 0.0, "age": age, "failed": scale * rng.weibull(shape, size) < age})


def mixed(late):
    """Every fifth failure has its exact age."""
    table = walked(300, gap=20, late=late, seed=1)
    exact = table["failed"] & (table.index % 5 == 0)
    table.loc[exact, "age"] = table.loc[exact, "sound"] = table["life"]
    return table


def read(table, **options):
    options = {"entry": "entry" if "entry" in table else None, "last_sound": "sound", **options}
    return hc.Lifetimes.from_ages(table, age="age", event="failed", **options)
