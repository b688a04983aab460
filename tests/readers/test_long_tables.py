"""Tables as portals export them: several substances, casts, angles, and a column for each date."""

import io
import re
import shlex

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import gpukrige as gk
from gpukrige.cli.main import main

LEVELS = {"o3": (0.03, "ppm"), "pm10": (25, "µg/m³"), "co": (400, "ug/m3")}


def read(table, **options):
    text = table if isinstance(table, str) else table.to_csv(index=False)
    return gk.read_samples(io.StringIO(text), **options)


def air(stations=12, days=4):
    random = np.random.default_rng(0)
    rows = [
        (f"site {at}", lon, lat, f"2022-03-0{day + 1}", kind, level * random.uniform(0.7, 1.3), units)
        for kind, (level, units) in LEVELS.items()
        for at, (lon, lat) in enumerate(np.random.default_rng(1).uniform([4, 50], [7, 52], (stations, 2)))
        for day in range(days)
    ]
    return pd.DataFrame(rows, columns=["site", "lon", "lat", "date", "parameter", "value", "unit"]).round(6)


@pytest.mark.parametrize("options", [{}, {"time": "date"}, {"duplicates": "first"}], ids=str)
@pytest.mark.parametrize(
    ("change", "column"),
    [
        (lambda table: table, "parameter"),
        (lambda table: table.drop(columns="parameter"), "unit"),
        (lambda table: table.drop(columns="unit").rename(columns={"parameter": "Stof"}), "Stof"),
        (lambda table: table.drop_duplicates("parameter").assign(lon=[4, 5, 6]), "parameter"),
    ],
    ids=["named", "by units", "by levels", "at other places"],
)
def test_several_substances_are_refused_by_their_column(change, column, options):
    with pytest.raises(gk.KrigingError, match=f"Column '{column}' .* several quantities"):
        read(change(air()), **options)


def test_a_substance_that_comes_late_in_a_long_table_is_seen():
    table = air(3000, 8).drop(columns="unit").rename(columns={"parameter": "Stof"})
    with pytest.raises(gk.KrigingError, match="Column 'Stof'"):
        gk.read_samples(table, time="date")


@pytest.mark.parametrize("where", ["parameter=pm10", ["Parameter=PM10"], {"parameter": ["pm10"]}], ids=str)
def test_where_picks_rows_with_their_units(where):
    table = air()
    samples = read(table, time="date", where=where)
    dust = table[table.parameter == "pm10"]
    assert_array_equal(samples.values, dust.value.to_numpy().reshape(12, 4))
    assert_array_equal(samples.rows, dust.index[::4])
    assert samples.units == "µg/m³"


def test_where_takes_numbers_dates_and_several_columns():
    table = air().assign(height=2.0, date=lambda table: pd.to_datetime(table.date))
    where = {"parameter": "co", "date": pd.Timestamp("2022-03-02"), "height": 2}
    expected = table.value[(table.parameter == "co") & (table.date == "2022-03-02")]
    for source in (table, io.StringIO(table.to_csv(index=False))):
        assert_array_equal(gk.read_samples(source, where=where).values, expected)


def test_case_tells_cobalt_from_carbon_monoxide():
    assert read("x,y,analyte,v\n0,0,Co,1\n0,0,CO,2\n", where="analyte=CO").values.tolist() == [2]


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("parameter=no2", "Choose from 'o3', 'pm10', 'co'"),
        ("pm10", "as in parameter=pm10"),
        ("a=1", "no column"),
    ],
)
def test_a_wrong_condition_is_explained(where, message):
    with pytest.raises(gk.KrigingError, match=message):
        read(air(), where=where)


@pytest.mark.filterwarnings("ignore:.* (coincident|repeat a place)")
@pytest.mark.parametrize(
    ("change", "options"),
    [
        (lambda table: table.query("date == '2022-03-01'"), {"time": "parameter"}),
        (lambda table: table.assign(height=table.lon), {"value": "height"}),
        (lambda table: table.query("parameter != 'o3'"), {"where": {"parameter": ["pm10", "co"]}}),
        (lambda table: table.query("parameter == 'co'").assign(unit=["Qal", "Tertiary"] * 24), {}),
        (
            lambda table: table.query("parameter == 'co'").assign(
                flag=lambda t: np.where(t.value > 400, "H", "L")
            ),
            {},
        ),
    ],
    ids=["as layers", "of the place", "pooled on request", "geological units", "a flag"],
)
def test_one_quantity_is_not_refused(change, options):
    assert len(read(change(air()), **options)) == 12


def test_the_command_of_the_refusal_maps_one_substance(tmp_path, capsys):
    air().rename(columns={"parameter": "Parameter Name"}).to_csv(tmp_path / "air.csv", index=False)
    command = ["krige", str(tmp_path / "air.csv"), "--time", "date", "--model", "1 Exp(99000)"]
    command += ["--resolution", "0.5", "-o", str(tmp_path / "air.zarr")]
    with pytest.raises(SystemExit, match=r"[1-9]"):
        main(command)
    flag = re.search(r"\((--where .*?)\)", " ".join(capsys.readouterr().err.split()))[1]
    with pytest.raises(SystemExit, match="0"):
        main(command + shlex.split(flag))
    assert 250 < xr.open_zarr(tmp_path / "air.zarr").prediction.mean() < 550


def holes(words="lithology", lean=0):
    rows = [
        (f"B{at}", 37 * at % 100 + lean * k, at, -2 * k, "sand" if k < at else "clay")
        for at in range(6)
        for k in range(8)
    ]
    return pd.DataFrame(rows, columns=["hole", "x", "y", "z", words])


@pytest.mark.parametrize(
    "table", [holes(), holes("kind"), holes(lean=0.1)], ids=["plain", "unknown name", "leaning"]
)
def test_z_down_holes_is_no_value_beside_rock_names(table):
    with pytest.raises(gk.KrigingError, match=f"Give '{table.columns[-1]}' as value and set categorical"):
        read(table)
    samples = read(table, categorical=True)
    assert (samples.ndim, len(samples), samples.categories) == (3, 48, ("clay", "sand"))


def test_z_of_a_survey_with_codes_is_its_value():
    assert read(holes("remark", lean=0.1)).name == "z"


def test_a_cast_gives_its_position_and_time_to_its_levels():
    lines = ["//<DataType>Profiles</DataType>", "Station\tdate\tLongitude\tLatitude\tDepth [m]\tSalinity"]
    for cast in range(3):
        head = f"S{cast}\t2015-05-0{cast + 1}\t{5 + cast}\t{41 + cast % 2}"
        lines += [(head if level == 0 else "\t" * 3) + f"\t{10 * level}\t{37 + level}" for level in range(4)]
    samples = read("\n".join(lines), z="depth", time="date", records=True)
    assert samples.coords.tolist() == [
        [5 + c, 41 + c % 2, 10 * level] for c in range(3) for level in range(4)
    ]
    assert samples.sample_times[-1] == np.datetime64("2015-05-03")


def test_rows_that_merely_lack_a_position_do_not_borrow_one():
    with pytest.warns(gk.KrigingWarning, match="3 of them without a position"):
        assert len(read("id,x,y,depth,v\na,0,0,1,1\nb,,,2,2\nc,,,3,3\nd,,,4,4\ne,1,1,1,5\n", value="v")) == 2


@pytest.mark.parametrize("rows", [1, 600])
@pytest.mark.parametrize(
    "form",
    [
        "{sign}{d}:{m:02}:{s:02}",
        "{d}°{m:02}′{s:02}″{side}",
        "{d}° {m}' {s}\" {side}",
        "{d}º{m}'{s}''{side}",
        "{d} {m:02} {s:02} {side}",
        "{sign}{d} {m:02} {s:02}.0",
        "{side} {d}° {minutes}'",
        "{d}d{m}m{s}s{side}",
        "{d}-{m:02}-{s:02}{side}",
        "{degrees}{side}",
        "{sign}{degrees}°",
    ],
)
@pytest.mark.parametrize("names", ["lon;lat", "x;y"])
def test_degrees_minutes_and_seconds(form, names, rows):
    def spelt(angle, sides):
        whole = round(abs(angle) * 3600)
        parts = {
            "d": whole // 3600,
            "m": whole // 60 % 60,
            "s": whole % 60,
            "minutes": f"{whole % 3600 / 60:.7f}",
        }
        return form.format(
            **parts, degrees=f"{abs(angle):.9f}", sign="-" * (angle < 0), side=sides[angle < 0]
        )

    places = [[(-1230 + 911 * at) / 3600, (170_000 - 250 * at) * (-1) ** at / 3600] for at in range(2 * rows)]
    places = [[lon % 170 if at > 1 else lon, lat] for at, (lon, lat) in enumerate(places)]
    lines = [f"{spelt(lon, 'EW')};{spelt(lat, 'NS')};{at}.5" for at, (lon, lat) in enumerate(places)]
    samples = read("\n".join([f"{names};rain", *lines]))
    assert_allclose(samples.coords, places, atol=1e-8)
    assert samples.crs == "EPSG:4326"


def test_degrees_minutes_and_hemispheres_in_columns_of_their_own():
    header = "lat_deg,lat_min,lat_sec,lat_dir,lon_deg,lon_min,rain\n"
    samples = read(header + "47,12,36,N,-0,30,1\n3,6,0,S,8,15.6,2\n")
    assert_allclose(samples.coords, [[-0.5, 47.21], [8.26, -3.1]])


def test_a_depth_interval_and_impossible_minutes_are_no_angles():
    for text, options in (("x,y,depth,v\n0,0,10-20,1\n", {"z": "depth"}), ("lon,lat,v\n5°75',3°10',1\n", {})):
        with pytest.raises(gk.KrigingError, match="not a number"):
            read(text, **options)


DAYS = pd.to_datetime(["2018-05-01", "2018-06-01", "2019-01-01"])


@pytest.mark.parametrize(
    "pattern", ["%Y-%m-%d", "%Y%m%d", "X%Y.%m.%d", "rain_%Y_%m_%d", "%Y-%m", "%b %Y", "%d %b %Y", "%m/%Y"]
)
def test_a_column_for_each_date_is_a_stack(pattern):
    samples = read(f"name,x,y,height,{','.join(DAYS.strftime(pattern))}\na,0,0,9,1,2,3\nb,1,0,8,4,,6\n")
    assert_array_equal(samples.values, [[1, 2, 3], [4, np.nan, 6]])
    assert_array_equal(samples.times, DAYS)


def test_years_are_layers_and_other_numbered_names_are_not():
    assert read("x,y,1999,2000\n0,0,1,2\n").times.tolist() == [1999, 2000]
    for names in ("pm10,pm25", "Pb206,Pb207", "zinc2019,lead2019"):
        with pytest.raises(gk.KrigingError, match="could be the value"):
            read(f"x,y,{names}\n0,0,1,2\n")
