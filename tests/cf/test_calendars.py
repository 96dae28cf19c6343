import numpy as np
import pytest
import xarray as xr

from tests.cf.samples import days
from xbias import XbiasError
from xbias.cf.calendars import dates_from, dates_of, format_years, period_keys


@pytest.mark.parametrize("start", ["1999-11-01", "2299-11-01"])
@pytest.mark.parametrize(
    "calendar", ["standard", "proleptic_gregorian", "julian", "noleap", "all_leap", "360_day"]
)
def test_dates_agree_with_cftime(calendar, start):
    index = xr.date_range(start, periods=800, calendar=calendar, use_cftime=True)
    dates = dates_of(xr.DataArray(np.zeros(800), {"time": index}))
    assert dates.key.tolist() == [int(stamp.strftime("%Y%m%d")) for stamp in index]
    assert dates.days_in_month.tolist() == [stamp.daysinmonth for stamp in index]
    assert set(np.diff(dates.ordinal)) == {1} and dates.step == "daily"
    assert (dates.place.min(), dates.place.max()) == (0, 364)


def test_29_february_shares_the_place_of_the_28th():
    assert dates_from(days(3, "1904-02-28T12").values).place.tolist() == [58, 58, 59]


@pytest.mark.parametrize(
    ("freq", "step"),
    [
        ("h", "hourly"),
        ("6h", "6-hourly"),
        ("12h", "12-hourly"),
        ("D", "daily"),
        ("5D", "5-daily"),
        ("MS", "monthly"),
        ("ME", "monthly"),
        ("YS", "yearly"),
    ],
)
def test_step_survives_gaps_and_disorder(freq, step):
    stamps = np.random.default_rng(0).permutation(days(100, freq=freq).values)[:60]
    assert dates_from(stamps).step == step


def test_unusable_axes():
    mixed = np.concatenate([days(2, calendar="noleap"), days(2, calendar="360_day")])
    for stamps, message in [
        (mixed, "mixes calendars"),
        (np.array(["NaT"], "M8[ns]"), "missing stamps"),
        (np.array([], "M8[ns]"), "no time steps"),
    ]:
        with pytest.raises(XbiasError, match=message):
            dates_from(stamps)


def test_periods():
    assert period_keys("1976:2005") == period_keys((1976, "2005")) == (19760101, 20051231)
    assert period_keys(("1976-03", "2005-02-10")) == (19760301, 20050210)
    assert format_years([1983, 1990, 1991, 1992]) == "1983, 1990-1992"


@pytest.mark.parametrize("period", ["1976", "2005:1976", "1976-2005", "1976-13:2005", 1976])
def test_what_is_not_a_period(period):
    with pytest.raises(XbiasError, match="is not a period"):
        period_keys(period)
