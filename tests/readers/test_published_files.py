"""Habits of published files: names with affixes, aligned columns, codes for no data, and old workbooks."""

import io
import logging
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import xlwt
from numpy.testing import assert_array_equal

import gpukrige as gk

ROWS = [(10.5, 60.25, 3.5), (12.25, 61.5, 1.5), (11.75, 63.0, 7.25), (13.5, 62.5, 2.0)]
TABLE = np.array(ROWS)


def read(*lines, **options):
    return gk.read_samples(io.StringIO("\n".join(lines) + "\n"), **options)


def parted(mark, rows=ROWS):
    return [mark.join(map(str, row)) for row in rows]


def assert_read(samples):
    assert_array_equal(np.column_stack([samples.coords, samples.values]), TABLE)


NAMES = [
    ("VL_LONGITUDE", "VL_LATITUDE", True),
    ("geoLaenge", "geoBreite", True),
    ("Längengrad", "Breitengrad", True),
    ("StationLon_deg", "StationLat_deg", True),
    ("LONG_NAD83", "LAT_NAD83", True),
    ("XCOLLAR", "YCOLLAR", False),
    ("collarX", "collarY", False),
    ("Xlocation in meter", "Ylocation in meter", False),
    ("BNG_Easting", "BNG_Northing", False),
    ("x_l93", "y_l93", False),
    ("obs_lon_east", "obs_lat_north", True),
    ("x_easting", "y_northing", False),
    ("E_LV95", "N_LV95", False),
    ("rlon", "rlat", False),
]


@pytest.mark.parametrize(("x", "y", "degrees"), NAMES)
def test_tables_rasters_and_targets_know_the_same_names(x, y, degrees):
    samples = read("A survey", f"rain,{y},{x}", *parted(",", TABLE[:, ::-1].tolist()))
    assert_read(samples)
    grid = gk.Grid.like(xr.DataArray(np.zeros((2, 3)), {x: [10.0, 11], y: [60.0, 61, 62]}))
    assert grid.bounds == (9.5, 59.5, 11.5, 62.5)
    assert (samples.crs is not None) == (grid.crs is not None) == degrees
    targets = pd.DataFrame({y: TABLE[:, 1], x: TABLE[:, 0]})
    assert gk.Kriging(samples, "1 Exp(9)").predict(targets).prediction.values == pytest.approx(TABLE[:, 2])


@pytest.mark.parametrize("header", ["max,May,flat", "along,plate,rain", "XCOLLAR,YTOE,rain"])
def test_names_that_only_hold_such_a_word_are_no_coordinates(header):
    with pytest.raises(gk.KrigingError, match="Cannot find the coordinates"):
        read(header, *parted(","))


def test_a_third_name_of_the_kind_is_z():
    assert read("XPT,YPT,ZPT,au", *parted(",", [(*row, 1) for row in ROWS]), value="au").ndim == 3


def test_degrees_without_a_crs_draw_a_hint(caplog):
    with pytest.warns(gk.KrigingWarning, match="look like degrees"):
        assert read("VL_LON,VL_LAT,rain", *parted(","), x="VL_LON", y="VL_LAT").crs is None
    with caplog.at_level(logging.INFO, "gpukrige"):
        read("x,y,rain", *parted(","), crs="none")
        read("x,y,rain", "0.5,0.5,1", "80.5,3.5,2", "40.5,70.5,3")
        assert "degrees" not in caplog.text
        read("x,y,rain", *parted(","))
    assert "EPSG:4326" in caplog.text


def test_planar_numbers_under_the_names_of_degrees():
    lines = ["Longitude,Latitude,temp", *parted(",", (TABLE * 30).tolist())]
    with pytest.raises(gk.KrigingError, match="--crs none"):
        read(*lines)
    assert read(*lines, crs="none").crs is None
    assert gk.Grid.like(xr.DataArray(np.zeros((2, 2)), {"lat": [600, 700], "lon": [1, 2]})).crs is None


@pytest.mark.parametrize("mark", [" ", ",", ", ", "\t"])
@pytest.mark.parametrize(
    "names",
    [
        ["X\tmetres", "Y\tmetres", "grade\t%"],
        ["Xlocation in meter", "Ylocation in meter", "Grade measured in the laboratory"],
        ["Xloc - easting of the collar", "Yloc - northing of the collar", "Grade: copper"],
    ],
)
def test_geoeas(names, mark):
    assert_read(read("Survey, 1989", "3", *names, *parted(mark), value="grade"))


@pytest.mark.parametrize("header", ["# x, y, rain", "#x;y;rain", "% x y rain", "x, y, rain", "# x,y,rain"])
@pytest.mark.parametrize("mark", [" ", ",", "\t", ";"])
def test_a_header_may_have_its_own_separator(header, mark):
    samples = read(header, *parted(mark))
    assert_read(samples)
    assert samples.name == "rain"


STATIONS = ["Altdorf", "Bad Neustadt (Flugplatz)", "Gross Tal 2", "Ulm"]
ALIGNED = [
    f"{name:26}{x:8.2f}{y:8.2f}{rain:7.2f}  Baden Nord"
    for name, (x, y, rain) in zip(STATIONS, ROWS, strict=True)
]


@pytest.mark.parametrize("repeats", [1, 400])
@pytest.mark.parametrize(
    "head",
    [
        ["Station name                     x       y   rain  Home state"],
        ["name x y rain state", "---- - - ---- -----"],
        [
            "Station name              x       y       rain     state",
            f"{'=' * 25} ======= ======= ======== =====",
        ],
    ],
)
def test_fixed_width(head, repeats):
    with warnings.catch_warnings(action="ignore"):
        assert_read(read(*head, *ALIGNED * repeats, value="rain", duplicates="first"))


def test_an_empty_cell_in_aligned_columns_is_a_gap_in_its_own_column():
    lines = ["   x     y  rain  snow", " 1.5   2.5         7.0", "13.5  14.5   5.0   8.0", " 9.5   1.5   6.0"]
    with pytest.warns(gk.KrigingWarning, match="Dropped 1 of 3"):
        assert read(*lines, value="rain").values.tolist() == [5, 6]


def test_a_gap_and_a_name_of_two_words_do_not_cancel():
    lines = [
        "site        x     y  rain",
        "Ulm       1.5   2.5   7.0",
        "Bad Tal  13.5  14.5",
        "Aue       9.5   1.5   6.0",
    ]
    with pytest.warns(gk.KrigingWarning, match="Dropped 1 of 3"):
        assert read(*lines).values.tolist() == [7, 6]


def test_rows_that_do_not_line_up_are_still_refused():
    with pytest.raises(gk.KrigingError, match=r"Line 3 .* has 3 cells for 4"):
        read("x y rain snow", "1.5  2.5 3 4", "13.5  14.5 8", "9 1.25  6 7")


def with_code(code, others):
    values = np.array(others, dtype=object)
    values[::4] = code
    return ["x,y,grade", *(f"{row * 37 % 100},{row},{value}" for row, value in enumerate(values))]


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize("code", [-1, -9, -9.9])
def test_a_small_code_among_numbers_that_are_never_negative(code):
    with pytest.warns(gk.KrigingWarning, match=f"set nodata to {code}"):
        assert len(read(*with_code(code, np.arange(40) * 1000))) == 40
    with pytest.warns(gk.KrigingWarning, match="left out"):
        assert len(read(*with_code(code, np.arange(40) / 50))) == 30


@pytest.mark.parametrize("others", [np.ones(40), np.arange(40) % 2, np.linspace(-0.5, 3, 40)])
def test_minus_one_may_be_a_value(others):
    assert read(*with_code(-1, others)).values.min() == -1


@pytest.mark.parametrize("code", ["1E31", "-3.4028235e38", "9.96921e+36", "1.7e308"])
def test_a_huge_code_is_missing(code):
    with pytest.warns(gk.KrigingWarning) as caught:
        assert len(read(*with_code(code, np.arange(40) / 7))) == 30
    assert "nodata" in str(caught[0].message)


def test_huge_values_end_in_a_plain_error():
    with pytest.raises(gk.KrigingError, match="too large to square"):
        gk.Samples([0, 1], [1, 1e300])
    kriging = gk.Kriging(gk.Samples([0, 1], [1, 1e31]), "1e62 Exp(1)")
    with pytest.raises(gk.KrigingError, match=r"variance reaches .* float32 cannot hold"):
        kriging.predict([0.5], dtype="float32").compute()


@pytest.mark.parametrize(
    ("name", "cell", "flag"),
    [("RL", lambda k: 250 - 3 * k, "--z"), ("taken", lambda k: f"2020-03-0{k + 1}", "--time")],
)
def test_the_column_that_tells_merged_rows_apart_is_named(name, cell, flag):
    rows = [(hole * 9 + k / 7, hole * 37 % 100, hole, cell(k), k) for hole in range(8) for k in range(6)]
    lines = [f"other,x,y,{name},grade", *parted(",", rows)]
    with pytest.warns(gk.KrigingWarning) as caught:
        read(*lines, value="grade")
    assert f"({flag} {name})" in str(caught[0].message)
    with pytest.raises(gk.KrigingError, match=name):
        read(*lines, value="grade", duplicates="error")


def test_errors_list_the_likely_columns_of_a_wide_table():
    frame = (
        pd.DataFrame(np.ones((3, 200))).add_prefix("element ").assign(GK_Ostwert=1, Koord_B=2, Zn_XRF_ppm=3)
    )
    with pytest.raises(gk.KrigingError, match=r"GK_Ostwert.*Koord_B"):
        gk.read_samples(frame, value="element 1")
    with pytest.raises(gk.KrigingError, match="columns are 'Zn_XRF_ppm'"):
        gk.read_samples(frame, x="GK_Ostwert", y="Koord_B", value="zn")


def write_xls(path, rows):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for line, row in enumerate(rows):
        for place, cell in enumerate(row):
            sheet.write(line, place, cell)
    book.save(path)


def write_ods(path, rows):
    def cell(value):
        kind = (
            'office:value-type="string"'
            if isinstance(value, str)
            else f'office:value-type="float" office:value="{value}"'
        )
        return f"<table:table-cell {kind}><text:p>{value}</text:p></table:table-cell>"

    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    sheet = f'<office:spreadsheet><table:table table:name="data">{body}</table:table></office:spreadsheet>'
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body>{sheet}</office:body></office:document-content>",
        )


@pytest.mark.parametrize(("name", "write"), [("old.xls", write_xls), ("open.ods", write_ods)])
def test_other_workbooks(tmp_path, name, write):
    write(tmp_path / name, [["Survey of May"], ["x", "y", "rain"], *ROWS])
    assert_read(gk.read_samples(tmp_path / name))
