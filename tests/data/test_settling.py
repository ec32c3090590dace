"""A table is read alike however it is split. The cluster is in this process, on the loopback interface."""

import warnings

import numpy as np
import pandas as pd
import pytest
from tables import rating_table, ratings

import hazardcore as hc
from hazardcore.data.columns import Columns
from hazardcore.data.findings import judge
from hazardcore.data.settling import partition_columns, pooled_samples, samples_of, settle
from hazardcore.data.workers import Held, Workers
from hazardcore.errors import warn

dask = pytest.importorskip("dask")
dd = pytest.importorskip("dask.dataframe")
distributed = pytest.importorskip("distributed")

pytestmark = [pytest.mark.xdist_group("dask"), pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")]


@pytest.fixture(scope="module")
def client():
    local = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(n_workers=1, threads_per_worker=2, **local) as client:
        yield client


def said(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", hc.HazardcoreWarning)
        result = call()
    return result, [str(warning.message) for warning in caught if warning.category is hc.HazardcoreWarning]


def outcome(parts, how):
    try:
        values = [part.years("x") if how == "years" else part.covariate("x", False) for part in parts]
    except hc.DataError:
        return "refused"
    return [str(value) for part in values for value in part.tolist()]


@pytest.mark.parametrize("how", ["years", "covariate"])
@pytest.mark.parametrize(
    "halves",
    [
        (["0,1"], ["1,234", "2,500"]),
        (["1.234,5"], ["1.234"]),
        (["0,1"], ["2.5"], ["1,234"]),
        ([f"{k},000" for k in range(1, 600)] + ["0,1"], ["1,234"]),
        (["13/02/2019"], ["01/02/2019"]),
        (["13/02/2019"], ["02/13/2019"]),
        (["2019-04-01"], ["2019", "2020"]),
        (["2019-04-01", "2019-05-01", "2019-06-01"], ["2019"], ["-"]),
        (["2019.04"], ["2019.25"]),
        (["04.2019"], ["11.2019"]),
        (["steel", "stone", "wood"], ["7", "8"]),
        (["1", "2", "3"], ["see note"]),
        (["1"] * 50, ["yes", "no"]),
        ([2019.04], [2019.25]),
        ([2019.04], [2019.1]),
        ([0, 0], [1985, 1990]),
        ([0.0, 3.0], [np.nan]),
    ],
)
def test_parts_read_as_the_whole(halves, how):
    whole = Columns.of({"x": [cell for half in halves for cell in half]})
    parts = [Columns.of({"x": half}) for half in halves]
    settled = Columns(whole.frame[:0], samples=pooled_samples([samples_of(part, ["x"]) for part in parts]))
    assert outcome([partition_columns(part.frame, settled) for part in parts], how) == outcome([whole], how)


@pytest.mark.parametrize("gathered", [0, 100_000])
def test_text_in_constructors_and_covariates(client, gathered):
    table = rating_table(400, [-1], 0.3)
    table["years"], table["x"] = ([f"{v:.3f}".replace(".", ",") for v in c] for c in (table.years, table.x + 6))
    table.loc[0, ["years", "x"]] = "1,5"
    table["Laid"] = ["13/02/1990", *(f"{1 + k % 12}/{1 + k % 7}/{1980 + k % 20}" for k in range(399))]
    table["Kind"] = ["7", "8"] * 50 + ["steel", "stone", "wood"] * 100
    model = hc.MarkovHazard("x + laid + kind")
    with dask.config.set({"hazardcore.gather-rows": gathered}):
        spread, messages = said(lambda: model.fit(ratings(dd.from_pandas(table, 4), [1, 2])))
    pd.testing.assert_series_equal(spread.coef.estimate, model.fit(ratings(table)).coef.estimate, atol=1e-6)
    assert messages == []


def test_inspections_in_projected_files(client, tmp_path):
    table = pd.DataFrame({"id": [*map(str, range(40)), *(f" {k}.0" for k in range(40))], "grade": [1] * 40 + [2] * 40})
    table["day"] = ["13/02/2010"] + ["01/02/2010"] * 39 + ["01/03/2014"] * 40
    table["w"] = np.where(np.arange(80) == 70, -1, 2)
    dd.from_pandas(table.assign(**{f"unused{k}": 0.5 for k in range(20)}), 8).to_parquet(tmp_path)
    options = {"id": "id", "time": "day", "state": "grade", "states": [1, 2], "sampling_weight": "w"}
    spread = hc.Ratings.from_inspections(dd.read_parquet(tmp_path)[list(table)], **options)
    assert spread.fingerprint() >> 32 == hc.Ratings.from_inspections(table, **options).fingerprint() >> 32
    assert spread.excluded.reason.to_dict() == {30: "single inspection", 70: "negative weight"} and spread.is_sample


def test_rows_are_judged_on_the_whole_table(client):
    table = rating_table(400, [-1])
    table.loc[300:314, "years"] = -1  # Too many for their own partition.
    data, messages = said(lambda: ratings(dd.from_pandas(table, 4), [1, 2]))
    assert data.excluded.index.tolist() == list(range(300, 315)) and len(messages) == 1 and not data.is_sample
    table.loc[150:159, "years"] = -1
    with pytest.raises(hc.DataError, match="rows 150, 151.*25 of 400"):
        ratings(dd.from_pandas(table, 4), [1, 2])
    with pytest.raises(hc.DataError, match="No usable rows.*column 'years'"):
        ratings(dd.from_pandas(table.assign(years=np.nan), 4), [1, 2])
    with pytest.raises(hc.DataError, match="In partition 3: Column 'years' holds 'soon' in row 99 "):
        ratings(dd.from_pandas(table.assign(years=["2"] * 399 + ["soon"]), 4), [1, 2])


def test_warnings_arrive_once(client):
    table = rating_table(400, [-1]).assign(length=[f"{1 + k % 9},{k:03}" for k in range(400)])
    table["kind"] = np.repeat(["PVC", "pvc"], 200)
    table.loc[:109, "x"] = -999  # All of one partition.
    _, messages = said(lambda: hc.MarkovHazard("x + length + kind").fit(ratings(dd.from_pandas(table, 4), [1, 2])))
    for phrase in ("-999 in 110 rows", "separate thousands", "differ only in case"):
        assert sum(phrase in message for message in messages) == 1


def test_a_warning_travels_with_a_held_value(client):
    def hold(frame):
        warn("Mind the gap.")
        return Held(frame, len(frame))

    workers = Workers.current()
    parts = workers.from_partitions(dd.from_pandas(rating_table(9, [-1]), 3), hold, lambda _: ())
    with warnings.catch_warnings(action="error"):
        distributed.wait(parts)
    assert said(lambda: workers.notes(parts)) == ([3, 3, 3], ["Mind the gap."])


def test_numbers_are_read_once(client, tmp_path):
    def counted(frame):
        with open(tmp_path / "reads", "a") as log:
            log.write("x")
        return frame

    table = rating_table(400, [-1]).assign(name="unused")
    source = dd.from_pandas(table, 4)
    hc.MarkovHazard("x").fit(ratings(source.map_partitions(counted, meta=source._meta), [1, 2]))
    assert (tmp_path / "reads").read_text() == "xxxx"


def test_a_table_of_assets(client):
    def read(frame, settled):
        columns = partition_columns(frame, settled)
        return columns.amounts("length", "amount"), columns.digest()

    workers, assets = Workers.current(), dd.from_pandas(pd.DataFrame({"Length": ["0,5", "-1", "1,250", "2,000"]}), 2)
    settled = settle(workers, assets, Columns.of(assets._meta), ["length", None, 1.0, ["absent"]])
    values, digests = zip(*workers.gather(workers.from_partitions(assets, read, lambda _: (settled,))), strict=True)
    judge(digests)
    np.testing.assert_array_equal(np.concatenate(values), [0.5, np.nan, 1.25, 2])
