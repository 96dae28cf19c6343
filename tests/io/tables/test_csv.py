import csv
import gzip

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xbias
from tests.cf.samples import days, grid, stations
from xbias import XbiasError, XbiasWarning
from xbias.cf.calendars import dates_of
from xbias.io.tables import read as csv_read
from xbias.io.tables import text as csv_table
from xbias.io.tables.write import write_csv

WIDE = "date,Bodø,007\n1961-01-12,1234.5,\n1961-01-13,-0.25,3\n"
LONG = "Bodø,1961-01-12,1234.5\n007,1961-01-13,3\nBodø,1961-01-13,-0.25\n"
EUROPEAN = WIDE.replace(",", ";").replace(".", ",")


def dated(first, second):
    return WIDE.replace("1961-01-12", first).replace("1961-01-13", second)


SAME = {
    "plain": WIDE,
    **{name: WIDE.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "gzip": gzip.compress(WIDE.encode()),
    **{f"separator {sign!r}": WIDE.replace(",", sign) for sign in ("\t", ";", "|", " , ")},
    "spaces": WIDE.replace(",\n", ",NA\n").replace(",", "   "),
    **{f"line end {end!r}": WIDE.replace("\n", end) for end in ("\r\n", "\r", ",,\n", "\n,,\n\n")},
    "decimal commas": EUROPEAN,
    "quoted decimal commas": WIDE.replace("1234.5", '"1234,5"').replace("-0.25", '"-0,25"'),
    "thousands": WIDE.replace("1234.5", '"1,234.5"'),
    "European thousands": EUROPEAN.replace("1234", "1.234"),
    "typographic": EUROPEAN.replace("1234", "1\u202f234").replace("-0,", "\N{MINUS SIGN}0,"),
    "title": "Rain, daily\nDate,2020-05-01\n\n# in mm\n" + WIDE,
    "dashes under the header": WIDE.replace("007\n", "007\n,-,---\n"),
    "sep line": "sep=;\n" + EUROPEAN,
    "unnamed dates": WIDE.removeprefix("date"),
    "dates in another language": "Rain\n" + WIDE.replace("date", "päivä"),
    "row numbers": ",date,Bodø,007\n1,1961-01-12,1234.5,\n2,1961-01-13,-0.25,3\n",
    "repeated header and rows": WIDE + WIDE,
    "backwards": "date,Bodø,007\n1961-01-13,-0.25,3\n1961-01-12,1234.5,\n",
    **{code: WIDE.replace(",\n", f",{code}\n") for code in ("NA", "#N/A", "-9999", "-999.9")},
    **{
        first: dated(first, first.replace("12", "13", 1))
        for first in (
            "12/01/1961", "1/12/1961", "12.1.1961", "19610112", "1961/1/12", "12 Jan 1961",
            "12-JAN-1961", '"Thursday, January 12th, 1961"', "1961-01-12T09:00:00+01:00",
            "1/12/1961 12:00:00 AM", "1961-01-12 24:00",
        )
    },
    "changing hours": dated("1961-01-12 07:00", "1961-01-13 08:00"),
    "date in parts": dated("1961,1,12", "1961,1,13").replace("date", "Year,Month,Day"),
    "long": "station,date,pr\n" + LONG,
    "long with a value": "Station ID,Date,value\n" + LONG,
    "long with a synonym and remarks": "site,time,RR,flag\n" + LONG.replace("\n", ",ok\n"),
    "stacked": "id,date,value,variable\n" + LONG.replace("\n", ",pr\n") + "007,1961-01-12,9,tas\n",
}  # fmt: skip


@pytest.mark.parametrize("form", SAME)
def test_each_form_gives_the_same_table(read, form):
    found = read(SAME[form], var="pr").pr
    assert found.station.values.tolist() == ["Bodø", "007"]
    assert dates_of(found).key.tolist() == [19610112, 19610113]
    np.testing.assert_array_equal(found, [[1234.5, np.nan], [-0.25, 3]])


REFUSED = {
    "line 2.*'01/02/1961' could have the day or the month first.*--date-order": dated(
        "01/02/1961", "01/03/1961"
    ),
    "line 2.*day first.*line 3.*the month": dated("13/01/1961", "01/14/1961"),
    "line 2.*no century": dated("12/01/61", "13/01/61"),
    "line 2.*count of days": dated("22293", "22294"),
    "line 3.*'1961-13-01' is not a date": dated("1961-01-12", "1961-13-01"),
    "1961-02-29, which does not exist": dated("1961-02-28", "1961-02-29"),
    "both 1961-02-30.*1961-03-31": dated("1961-02-30", "1961-03-31"),
    "line 4.*'Total' is not a date": WIDE + "Total,1,2\n",
    "line 3, column '007': 'X' is not a number": WIDE.replace(",3", ",X").replace(",\n", ",1\n"),
    "'1,234' could mark decimals or thousands": 'date,a\n1961-01-01,"1,234"\n',
    "'2.5' is not a number with the decimal mark ','": EUROPEAN.replace(";3", ";2.5"),
    "line 3 has 2 fields": WIDE[:-4],
    "line 3 has 4 fields": WIDE.replace("0.25", "0,25"),
    "1961-01-13 at '007' occurs twice.*line [34].*line [34]": WIDE + "1961-01-13,-0.25,4\n",
    "two columns called 'Bodø'": WIDE.replace("007", "Bodø"),
    "Column 3 .* no name": WIDE.replace("007", ""),
    "no rows of data": "date,a\n",
    "nor a CSV table with a header": WIDE.split("\n", 1)[1],
    "is empty": "\n\n",
    "names no station": "station,date,pr\n,1961-01-01,1\n",
    "no variable 'pr'.*'tmax'": "station,date,tmax\n" + LONG,
    "neither UTF-8 nor Western.*--encoding": WIDE.replace("Bodø", "Москва").encode("cp1251"),
    "not NetCDF, Zarr or CSV text": b"\1\0\0\2" * 9,
    "cut short": gzip.compress(WIDE.encode())[:-9],
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_is_doubtful_is_refused(read, message):
    with pytest.raises(XbiasError, match=message) as error:
        read(REFUSED[message], var="pr")
    assert "a.csv" in str(error.value)


def test_options_settle_what_is_ambiguous(read):
    text = dated("01/02/1961", "01/03/1961")
    assert dates_of(read(text, date_order="mdy")).key.tolist() == [19610102, 19610103]
    assert dates_of(read(text, date_order="dmy")).key.tolist() == [19610201, 19610301]
    with pytest.raises(XbiasError, match="not a date in the order 'mdy'"):
        read(dated("12/01/1961", "13/01/1961"), date_order="mdy")
    with pytest.warns(XbiasWarning, match="If 'Bodø' is misspelt"):
        assert read(WIDE.encode("cp1252")).station[0] == "Bodø"
    assert (
        read(WIDE.replace("Bodø", "Łódź").encode("cp1250"), encoding="cp1250").station[0] == "Łódź"
    )
    with pytest.raises(XbiasError, match="not a text encoding"):
        read(WIDE, encoding="klingon")


def test_variables_of_one_station_and_units_in_the_header(read):
    found = read("date,precip (mm/d),Tmax [°C]\n1961-01-12,1,2\n", var=["pr", "tasmax"])
    assert found.pr.dims == ("time",) and (found.pr.units, found.tasmax.units) == ("mm/d", "°C")
    assert read("date,a,b\n,mm,mm\n1961-01-12,1,2\n", var="pr").pr.units == "mm"
    with pytest.warns(XbiasWarning, match="left out: 'Remarks'"):
        assert read("date,a,Remarks\n1961-01-12,1,checked\n").sizes["station"] == 1
    found = read("date,Oslo (Blindern),Moss (N),Rain\n1961-01-12,1,2,3\n", var="pr")
    assert found.station.values.tolist() == ["Oslo (Blindern)", "Moss (N)", "Rain"]


def test_the_table_of_stations(read, tmp_path):
    table = tmp_path / "stations.csv"
    table.write_text(
        "ID;Name;Lat;Lon;Elevation (m)\n7;Moss;59,434;10,667;31\n8;BODØ;67,2;14,4;11\n"
    )
    found = read(WIDE, stations=table)
    assert found.lat.values.tolist() == [67.2, 59.434] and found.elevation[1] == 31
    assert str(table) in found.encoding["sources"]
    with pytest.raises(XbiasError, match=r"lacks stations.*'009'"):
        read(WIDE.replace("007", "009"), stations=table)


ACCESS = """\
"STATION","DATE","LATITUDE","LONGITUDE","ELEVATION","NAME","PRCP","PRCP_ATTRIBUTES","TMAX"
"USW00000001","1961-01-12","40.5","-73.5","42.7","PARK, NY US","  254",",,0,2400","  -56"
"USW00000001","1961-01-13","40.5","-73.5","42.7","PARK, NY US"," 5000",",X,0,2400","  100"
"""
BY_STATION = """\
USW00000001,19610112,PRCP,254,,,0,2400
USW00000001,19610112,TMAX,-56,,,0,
USW00000001,19610113,PRCP,5000,,X,0,2400
USW00000001,19610113,TMAX,100,,,0,
"""


@pytest.mark.parametrize("text", [ACCESS, BY_STATION], ids=["access", "by station"])
def test_ghcn_tenths_and_quality_flags(read, text):
    with pytest.warns(XbiasWarning, match="1 of the values of 'pr' failed"):
        found = read(text, var=["pr", "tasmax"]).sel(station="USW00000001")
    np.testing.assert_array_equal(found.to_dataarray(), [[25.4, np.nan], [-5.6, 10]])
    assert (found.pr.units, found.tasmax.units) == ("mm/day", "degC")


def test_monthly_summaries_are_not_taken_for_ghcn_daily(read):
    row = '"USW00000001","1961-01","40.5","-73.5","42.7","PARK, NY US","12.5","1,0","3.1"'
    assert read(f"{ACCESS.splitlines()[0]}\n{row}\n", var="pr").pr.item() == 12.5


def test_a_ghcn_order_does_not_say_its_units(read):
    text = (
        'STATION,NAME,LATITUDE,LONGITUDE,DATE,TMAX\nUSW00000001,"PARK, NY",40,-73,1961-01-12,41\n'
    )
    found = read(text, var="tasmax").tasmax
    assert found.item() == 41 and not found.attrs and found.station_name.item() == "PARK, NY"


def test_files_of_other_stations_and_periods_are_combined(tmp_path):
    (tmp_path / "a.csv").write_text(WIDE)
    (tmp_path / "b.csv").write_text("date,Moss,007\n1961-01-13,5,3\n1961-01-14,6,7\n")
    found = xbias.open(tmp_path / "*.csv")["value"]
    np.testing.assert_array_equal(found[1:], [[-0.25, 3, 5], [np.nan, 7, 6]])
    (tmp_path / "c.csv").write_text("date,Moss\n1961-01-14,8\n")
    with pytest.raises(XbiasError, match=r"6 in .*b\.csv, line 3 and 8 in .*c\.csv, line 2"):
        xbias.open(tmp_path / "*.csv")


def test_limits(read, tmp_path, monkeypatch):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(csv_table.MAX_CSV_BYTES + 1)
    with pytest.raises(XbiasError, match="more than 100 MB"):
        xbias.open(tmp_path / "big.csv")
    monkeypatch.setattr(csv_table, "MAX_CSV_BYTES", 1000)
    with pytest.raises(XbiasError, match="the limit for a CSV file"):
        read(gzip.compress(WIDE.encode() * 100))
    monkeypatch.setattr(csv_read, "MAX_CSV_VALUES", 3)
    with pytest.raises(XbiasError, match="over the limit"):
        read(WIDE)


def round_trip(data, folder, **options):
    write_csv(data, folder / "out.csv")
    return xbias.open(folder / "out.csv", **options)


@pytest.mark.parametrize("calendar", ["standard", "noleap", "all_leap", "360_day"])
@pytest.mark.parametrize("start", ["2003-02-01", "2303-02-01"])
def test_calendars_are_read_back(tmp_path, calendar, start):
    time = xr.date_range(start, periods=420, calendar=calendar, use_cftime=True)
    found = round_trip(xr.Dataset({"pr": ("time", np.arange(420.0))}, {"time": time}), tmp_path)
    assert dates_of(found).calendar == calendar and found.pr.values.tolist() == list(range(420))


def test_the_written_forms(tmp_path):
    names = ["=1+1", 'a "b", c', "@x"]
    data = xr.Dataset(
        {"pr": (("station", "time"), np.array([[0.1], [np.nan], [2e-7]], "f4"))},
        {"time": days(1), "station": names},
    )
    assert round_trip(data, tmp_path).station.values.tolist() == names
    wide = 'date,\'=1+1,"a ""b"", c",\'@x\n2001-01-01,0.1,,2e-07\n'
    assert (tmp_path / "out.csv").read_text() == wide
    assert round_trip(data.assign(tas=-data.pr), tmp_path).station.values.tolist() == names
    long = "date,station,pr,tas\n2001-01-01,'=1+1,0.1,-0.1\n"
    assert (tmp_path / "out.csv").read_text().startswith(long)
    assert round_trip(stations().to_dataset(), tmp_path).station[0] == "000212"
    with pytest.raises(XbiasError, match="Write NetCDF"):
        write_csv(grid().to_dataset(), tmp_path / "grid.csv")


@given(st.lists(st.floats(-998, 1e30) | st.just(np.nan), min_size=12, max_size=12))
def test_numbers_are_read_back_exactly(tmp_path_factory, numbers):
    data = stations().copy(data=np.reshape(numbers, (4, 3))).to_dataset()
    found = round_trip(data, tmp_path_factory.getbasetemp(), var="tas")
    np.testing.assert_array_equal(found.tas, data.tas)


@pytest.mark.parametrize("variables", [["pr"], ["pr", "tas"]], ids=["wide", "long"])
def test_a_line_break_in_a_name_starts_no_row(tmp_path, variables):
    names = ["A\r=1+1", "B\n=2", "C\r\n@x"]
    values = dict.fromkeys(variables, (("time", "station"), [[1.0, 2, 3]]))
    data = xr.Dataset(values, {"time": days(1), "station": names})
    assert round_trip(data, tmp_path).station.values.tolist() == names
    with (tmp_path / "out.csv").open(newline="") as file:
        assert {row[0] for row in csv.reader(file)} == {"date", "2001-01-01"}


def test_a_carriage_return_starts_no_row_in_a_table_without_dates(tmp_path):
    data = xr.Dataset({"rx1day": ("station", [1.0, 2])}, {"station": ["A\r=1+1", "B"]})
    with xbias.write(data, tmp_path / "out.csv").open(newline="") as file:
        assert [row[1] for row in csv.reader(file)] == ["station", "A\r=1+1", "B"]
