"""Long and wide tables with times."""

import io

import numpy as np
import pandas as pd
import pytest

import gpukrige as gk

DAYS = pd.to_datetime(["2005-02-01", "2005-01-31", "2005-01-02"])


def read(text, **options):
    return gk.read_samples(io.StringIO(text), **options)


def series(times, **options):
    rows = "".join(f'0,0,"{time}",{at}\n' for at, time in enumerate(times))
    return read("x,y,date,v\n" + rows, time="date", **options)


@pytest.mark.parametrize(
    "pattern",
    [
        *["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d.%m.%y", "%m/%d/%y"],
        *["%d %b %Y", "%B %d, %Y", "%d-%b-%y", "%d%b%Y", "%Y-%m-%dT%H:%M:%SZ", "%m/%d/%Y %I:%M %p"],
    ],
)
def test_dates_in_their_usual_spellings(pattern):
    samples = series(DAYS.strftime(pattern))
    np.testing.assert_array_equal(samples.times, DAYS[::-1])
    assert samples.values.tolist() == [[2, 1, 0]]


def test_day_and_month_that_cannot_be_told_apart_are_asked_about():
    dates = ["01/01/2005", "01/02/2005 06:30"]
    with pytest.raises(
        gk.KrigingError, match=r"line 3, .*'%d/%m/%Y' for 01 February 2005 or '%m/%d/%Y' for 02 Jan"
    ):
        series(dates)
    assert series(dates, date_format="%d/%m/%Y").times[1] == np.datetime64("2005-02-01T06:30")
    assert series(dates, date_format="%m/%d/%Y").times[1] == np.datetime64("2005-01-02T06:30")


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        (["31/01/2005", "01/31/2005"], "line 3, which is not a date"),
        (["2005-01-31", "2005-02-30"], "line 3, which is not a date"),
        (["2005-01-31", "2005-13-01"], "line 3, which is not a date"),
        (["2005-01-31", "today"], "line 3, which is not a date"),
        (["05-01-30", "05-01-31"], "'%y-%m-%d' for 30 January 2005"),
        (["12:30", "13:30"], "not a date"),
        (["2005-01-31T00:00Z", "2005-01-30T00:00"], "time zone"),
    ],
)
def test_doubtful_dates_are_refused(dates, message):
    with pytest.raises(gk.KrigingError, match=message):
        series(dates)


def test_hour_24_is_the_next_midnight():
    assert series(["31.01.2005 24:00"]).times[0] == np.datetime64("2005-02-01")


def test_offsets_are_brought_to_utc():
    times = series(["2005-03-27T01:30+01:00", "2005-03-27T03:30+02:00"]).times
    np.testing.assert_array_equal(times, pd.to_datetime(["2005-03-27 00:30", "2005-03-27 01:30"]))


def test_day_numbers_of_a_spreadsheet():
    with pytest.warns(gk.KrigingWarning, match="38353 as 2005-01-01"):
        series([38353, 38354])
    assert series([38353.25], date_format="excel").times[0] == np.datetime64("2005-01-01T06:00")


def test_numbers_are_sorted_and_labels_keep_their_order():
    assert series([2010, 999, 2003]).times.tolist() == [999, 2003, 2010]
    assert series(["spring", "autumn", "T10"]).times.tolist() == ["spring", "autumn", "T10"]


LONG = "x,y,year,v,height\n0,0,2,1,10\n0,0,1,2,\n5,0,2,3,20\n"


def test_a_long_table_becomes_a_stack_with_gaps():
    samples = read(LONG, time="year", covariates=["height"])
    np.testing.assert_array_equal(samples.values, [[2, 1], [np.nan, 3]])
    assert samples.covariates["height"].tolist() == [10, 20]
    assert (samples.name, samples.rows.tolist()) == ("v", [0, 2])


def test_repeated_rows_follow_the_policy():
    text, options = LONG + "5,0,2,7,20\n", {"time": "year", "value": "v"}
    for policy, merged in (("mean", 5), ("first", 3)):
        with pytest.warns(gk.KrigingWarning, match="repeat a place and time, first in line 5"):
            assert read(text, duplicates=policy, **options).values[1, 1] == merged
    with pytest.raises(gk.KrigingError, match="line 5"):
        read(text, duplicates="error", **options)


def test_rows_without_a_place_or_time_are_counted():
    with pytest.warns(gk.KrigingWarning, match="Dropped 2 of 5"):
        assert read(LONG + ",0,1,7,20\n9,0,,7,20\n", time="year", value="v").values.shape == (2, 2)


def test_a_covariate_may_change_with_time_and_a_stratum_may_not():
    changing = LONG + "5,0,1,7,21\n"
    heights = read(changing, time="year", covariates=["height"]).covariates["height"]
    assert heights.ndim == 2
    assert 21 in heights
    with pytest.raises(gk.KrigingError, match="'21' in line 5"):
        read(changing, time="year", strata="height")


@pytest.mark.parametrize(
    ("names", "times"),
    [
        (["2002", "2001"], [2002, 2001]),
        (["wet", "dry"], ["wet", "dry"]),
        (["2005-01-31", "2005-02-01"], pd.to_datetime(["2005-01-31", "2005-02-01"])),
    ],
)
def test_a_wide_table_is_a_stack(names, times):
    samples = read(f"x,y,{','.join(names)}\n0,0,1,2\n1,0,,4\n", value=names)
    np.testing.assert_array_equal(samples.values, [[1, 2], [np.nan, 4]])
    np.testing.assert_array_equal(samples.times, times)


@pytest.mark.parametrize("options", [{"value": ["v"]}, {"value": False}, {"value": "v", "categorical": True}])
def test_time_needs_one_column_of_numbers(options):
    with pytest.raises(gk.KrigingError, match="Name one as value"):
        read(LONG, time="year", **options)
