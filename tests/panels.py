"""Public panels as tables of inspections, each with the keywords of its back-test."""

import numpy as np
import pandas as pd

_KEYS = {"id": "id", "time": "time", "state": "state"}


def _bands(values, limits):
    """From 1, the best. A value on a limit is in the better band."""
    return (1 + (values.to_numpy()[:, None] < limits).sum(axis=1)) * np.where(values.isna(), np.nan, 1)


def minnesota(folder):
    read = pd.read_csv(folder / "minnesota-pavement.csv")
    table = pd.DataFrame(
        {
            "id": read["HWY_ID"] + "/" + read["SECNUM"].astype(str),
            "time": read["YEAR"],
            "state": _bands(read["RQI"], [3.55, 3.05, 2.55, 2.05]),
            "route": read["HWY_ID"],
            "concrete": read["PAVETYPE"].str.startswith("C").astype(int),
            "traffic": read["AADTA"],
            "trucks": read["PCT_TRUCKA"],
        }
    )
    return table, _KEYS | {"states": [1, 2, 3, 4, 5], "cut": 2009, "horizon": 5}


def ontario(folder):
    """Two bridges share an ID, so a bridge is a row. Its years of building and repair are as of 2014, and unused."""
    read = pd.read_csv(folder / "ontario-bridges.csv", skiprows=1)
    names = {"index": "id", "HWY NAME": "route", "LATITUDE": "latitude", "# OF SPANS": "spans"}
    table = read.reset_index().rename(columns=names).melt([*names.values()], [*map(str, range(2000, 2014))], "time")
    table = table[table["value"] > 0]
    table = table.assign(time=table["time"].astype(int), state=_bands(table.pop("value"), [85, 75, 70, 60]))
    return table, _KEYS | {"states": [1, 2, 3, 4, 5], "cut": 2007, "horizon": 6}


def syracuse(folder):
    """An inspection that later files repeat is taken from the first. Garbled dates and ratings are missing."""
    files = sorted((folder / "syracuse").glob("RoadRatings*.csv"))
    read = pd.concat([pd.read_csv(path, dtype=str, encoding="cp1252") for path in files], ignore_index=True)
    rating, overlay = pd.to_numeric(read["overall"], errors="coerce"), read["dateLastOverlay"].str[-2:].astype(float)
    table = pd.DataFrame(
        {
            "id": read["streetID"] + "/" + read["block"].fillna(""),  # Some blocks share a streetID.
            "time": pd.to_datetime(read["dateRated"], format="%m/%y", errors="coerce"),
            "state": rating.where(rating <= 10),
            "overlay": overlay + np.where(overlay > 50, 1900, 2000),
            "route": read["streetName"],
            "arterial": read["class"].isin(["MA", "PA"]).astype(int),
            "oiled": (read["flushOil"] == "O").astype(int),
        }
    )
    table = table[table["time"] < "2017"].drop_duplicates(["id", "time"])
    states = [[10, 9], 8, 7, 6, [5, 4, 3, 2, 1, 0]]
    return table, _KEYS | {"states": states, "repaired": "overlay", "cut": "2009-12-31", "horizon": 5}


def ltpp(folder):
    """Alligator cracking. A section starts anew with each construction."""
    table = pd.read_csv(folder / "ltpp-distress.csv", parse_dates=["SURVEY_DATE"])
    table["section"] = table["STATE_CODE"].astype(str) + "/" + table["SHRP_ID"]
    table["id"] = table["section"] + "/" + table["CONSTRUCTION_NO"].astype(str)
    counts = [f"GATOR_CRACK_A_{severity}" for severity in "LMH"]
    return table, {"id": "id", "time": "SURVEY_DATE", "counts": counts, "total": 564, "horizon": 4}
