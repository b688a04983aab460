"""Which column plays which role, and what its cells mean."""

import io

import numpy as np
import pandas as pd
import pytest

import gpukrige as gk
from gpukrige.readers.points import read_points
from gpukrige.space.names.columns import coordinate_columns, find_column


def read(text, **options):
    return gk.read_samples(io.StringIO(text), **options)


@pytest.mark.parametrize(
    ("x", "y", "degrees"),
    [
        ("X", "Y", False),
        (" Easting ", "NORTHING", False),
        ("POINT_X", "POINT_Y", False),
        ("x coord (m)", "y coord (m)", False),
        ("UTM_E", "UTM_N", False),
        ("Lon", "Lat", True),
        ("decimalLongitude", "decimalLatitude", True),
        ("Longitude [°E]", "Latitude [°N]", True),
    ],
)
def test_coordinates_are_found_by_name(x, y, degrees, notices):
    samples = read(f"ID,{y},{x},zinc\n1,52,5,7\n2,53,6,8\n")
    assert samples.coords.tolist() == [[5, 52], [6, 53]]
    assert (samples.crs == "EPSG:4326") is degrees
    assert ("EPSG:4326" in notices.text) is degrees
    assert coordinate_columns(["id", y, x], 2) == ([x, y], degrees)


def test_yttrium_is_no_coordinate():
    assert read("Easting,Northing,Y\n1,2,3\n", value="Y").coords.tolist() == [[1, 2]]


def test_several_candidates_are_listed_and_one_name_settles_them():
    text = "x,y,lon,lat,zinc\n100,200,5,52,7\n"
    with pytest.raises(gk.KrigingError, match="'x', 'lon' for x and 'y', 'lat' for y"):
        read(text)
    assert read(text, x="lon").coords.tolist() == [[5, 52]]
    assert coordinate_columns(["lon", "lat", "x", "y", "depth"], 3) == (["x", "y", "depth"], False)


def test_names_that_differ_in_their_digits_are_not_confused():
    assert find_column(["PM1.0", "PM 10", "PM2.5"], "pm10") == "PM 10"
    assert find_column(["PM1.0", "PM 10", "PM2.5"], "pm2_5") == "PM2.5"
    assert find_column(["Co", "CO"], "CO") == "CO"


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("x,y,zinc,lead\n1,2,3,4", {}, "could be the value: 'zinc', 'lead'"),
        ("x,y,zinc,lead\n1,2,3,4", {"value": "zink"}, "Did you mean 'zinc'"),
        ("x,y,z,sd\n1,2,3,4", {}, "could be the value: 'z', 'sd'"),
        ("x,y,zinc,zinc\n1,2,3,4", {"value": "zinc"}, "Several columns match"),
        ("a,b,zinc\n1,2,3", {}, "Cannot find the coordinates"),
        ("x,up,zinc\n1,2,3", {"value": "zinc"}, "'up' is the y coordinate"),
        ("x,y\n1,2", {}, "no column of values"),
        ("x,y,v\n1,2,3", {"value": "x"}, "used twice"),
        ("x,y,v\n1,2,clay", {}, "set categorical"),
        ("x,y,v\n1,2,3", {"date_format": "%Y"}, "date_format describes"),
        ("x,y,v\n1,2,3", {"non_numeric": "halve"}, "Did you mean 'half'"),
        ("lon,lat,v\n5,52,3", {"crs": 28992}, "hold degrees"),
        ("lon,lat,v\n35,139,3", {}, "swapped, give 'lat' as x"),
        ("lon,lat,v\n500000,12000000,3", {}, "reach 12,000,000.*--crs none"),
    ],
)
def test_refusals(text, options, message):
    with pytest.raises(gk.KrigingError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("header", "options", "ndim", "name"),
    [
        ("x,y,z,id", {}, 2, "z"),
        ("x,y,z,value", {}, 3, "value"),
        ("x,y,z,grade", {"value": "grade"}, 3, "grade"),
        ("x,y,z,grade", {"z": "none", "value": "grade"}, 2, "grade"),
        ("x,y,z,grade", {"covariates": ["z"]}, 2, "grade"),
        ("x,y,z,grade", {"value": False}, 3, None),
        ("lon,lat,z,grade", {"value": "grade"}, 2, "grade"),
        ("x,y,depth,grade", {"value": "grade"}, 2, "grade"),
        ("x,y,depth,grade", {"z": "depth"}, 3, "grade"),
        ("t,a,b,grade", {"x": "t", "value": "grade"}, 1, "grade"),
    ],
)
def test_the_number_of_coordinates(header, options, ndim, name):
    samples = read(f"{header}\n1,2,3,4\n5,6,7,8\n", **options)
    assert (samples.ndim, samples.name) == (ndim, name)


def test_further_columns_reach_the_samples():
    text = "x,y,zinc,Dist,Noise,Soil\n0,0,1,0.5,0.1,01\n1,0,2,0.7,0.2,1\n"
    samples = read(text, covariates=["dist"], error_variance="noise", strata="soil")
    assert samples.values.tolist() == [1, 2]
    assert samples.covariates["dist"].tolist() == [0.5, 0.7]
    assert samples.error_variance.tolist() == [0.1, 0.2]
    assert samples.strata.tolist() == ["01", "1"]
    assert read(text, value="zinc", error_variance=4).error_variance.tolist() == [4, 4]


@pytest.mark.parametrize(
    ("cells", "classes"), [("sand None", ("None", "sand")), ("10 2", (2, 10)), ("1.10 1.1", ("1.1", "1.10"))]
)
def test_classes(cells, classes):
    text = "x,y,soil\n0,0,{}\n1,0,{}\n2,0,NA\n".format(*cells.split())
    with pytest.warns(gk.KrigingWarning, match="Dropped 1 of 3"):
        samples = read(text, categorical=True)
    assert (samples.categories, samples.values.tolist()) == (classes, [1, 0])


@pytest.mark.parametrize("gap", ["", "NA", "n/a", "NaN", "NULL", "#N/A", "#DIV/0!", "-", "-9999.0", "n.d."])
def test_gaps_are_dropped_and_counted(gap):
    with pytest.warns(gk.KrigingWarning, match="Dropped 2 of 4"):
        samples = read(f"x,y,v\n0,0,{gap}\n1,0,2\n{gap},0,3\n2,0,4\n", nodata=[-9999, "N.D."])
    assert samples.values.tolist() == [2, 4]


def test_a_small_nodata_spares_ordinary_coordinates():
    with pytest.warns(gk.KrigingWarning, match="Dropped 1 of 3"):
        assert read("x,y,v\n0,0,5\n1,1,0\n2,2,7\n", nodata=0).values.tolist() == [5, 7]


def test_nodata_matches_single_precision():
    frame = pd.DataFrame({"x": [0, 1], "v": np.array([-999.9, 1], dtype="float32")})
    with pytest.warns(gk.KrigingWarning, match="Dropped 1 of 2"):
        gk.read_samples(frame, nodata=-999.9)


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize(
    "codes", ["-9999", "-999.25", "-99", "9999", "-32768", "1e20", "-9999 9999 -999", "999.9", "-999.900024"]
)
def test_codes_for_no_data_are_left_out_unless_kept(codes):
    values = ["12", *codes.split(), "150"]
    text = "x,y,v\n" + "".join(f"{at},0,{value}\n" for at, value in enumerate(values))
    with pytest.warns(gk.KrigingWarning, match="line 3.* a code for no data"):
        assert read(text).values.tolist() == [12, 150]
    assert read(text, nodata="keep").values.tolist() == list(map(float, values))


@pytest.mark.parametrize(
    "values",
    [[-9999, -7000, -200], [99, 10, 30], [99.9, 99.9, 60, 95], [1e22, 3e18, 5e21], [-99, -60, 4], [999, 999]],
)
def test_such_numbers_among_their_like_are_values(values):
    assert gk.read_samples(pd.DataFrame({"x": range(len(values)), "v": values})).values.tolist() == values


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize("place", ["0,0", "-999,-999"])
def test_an_unknown_place_is_left_out(place):
    with pytest.warns(gk.KrigingWarning, match=r"line 3, .* left out"):
        assert read(f"lon,lat,v\n5,52,1\n{place},2\n6,52,3\n5,53,4\n").values.tolist() == [1, 3, 4]


def test_999_among_its_like_is_a_number():
    assert read("x,y,v\n0,0,120\n1,0,999\n2,0,850\n").values.max() == 999


def test_results_beyond_a_limit():
    text = "x,y,v\n0,0,< 0.5\n1,0,>100\n2,0,3\n"
    assert read(text).censored.tolist() == [-1, 1, 0]
    assert read(text, non_numeric="limit").values.tolist() == [0.5, 100, 3]
    assert read(text, non_numeric="half").values.tolist() == [0.25, 100, 3]
    with pytest.warns(gk.KrigingWarning, match="Dropped 2"), pytest.warns(gk.KrigingWarning, match="line 2"):
        assert read(text, non_numeric="drop").values.tolist() == [3]
    with pytest.raises(gk.KrigingError, match=r"'n\.d\.' in line 5"):
        read(text + "3,0,n.d.\n", non_numeric="half")


def test_a_column_of_limits_still_competes_for_the_value():
    with pytest.raises(gk.KrigingError, match="'cadmium', 'zinc'"):
        read("x,y,cadmium,zinc\n0,0,<0.5,1\n1,0,<0.5,2\n")


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("lon,lat,v\n40,-75,1\n41,-76,2", {}),
        ("lon,lat,v\n5,52,1\n6,53,2", {"x": "lat", "y": "lon"}),
        ("x,y,v\n52,5,1\n53,6,2", {"crs": "EPSG:4289"}),
        ("x,y,v\n5750000,500000,1\n5751000,501000,2", {"crs": "EPSG:32632"}),
    ],
)
def test_swapped_axes_draw_a_warning_whose_remedy_works(text, options):
    with pytest.warns(gk.KrigingWarning, match="look swapped") as caught:
        swapped = read(text, **options)
    *_, x, _, y, _ = str(caught[0].message).split("'")
    np.testing.assert_array_equal(read(text, **options | {"x": x, "y": y}).coords, swapped.coords[:, ::-1])


def test_targets_keep_every_row_and_column():
    text = "id;Lat;Lon;x;Dist (m);count;depth;note\n007;52,5;5;a;1;3;0,5;NA\n8;;6;b;NA;;2;=1+1\n"
    points = read_points(io.StringIO(text), ndim=2, columns=["dist"])
    assert list(points) == ["id", "y", "x", "x_input", "dist", "count", "depth", "note"]
    assert points.to_csv(index=False).split()[1:] == ["007,52.5,5.0,a,1.0,3,0.5,NA", "8,,6.0,b,,,2.0,=1+1"]
    assert points.attrs["crs"] == "EPSG:4326"


@pytest.mark.parametrize(
    ("text", "ndim"),
    [("x\n1\n4", 1), ("1\n4", 1), ("1 2\n4 5", 2), ("1 2 3\n4 5 6", 3), ("x,y,depth\n1,2,3\n4,5,6", 3)],
)
def test_targets_in_each_dimension(text, ndim):
    points = read_points(io.StringIO(text), ndim=ndim)
    assert points.to_dict("list") == dict(list({"x": [1, 4], "y": [2, 5], "z": [3, 6]}.items())[:ndim])


def test_targets_that_lack_a_coordinate_are_refused():
    with pytest.raises(gk.KrigingError, match="needs 2 different coordinate columns"):
        read_points(io.StringIO("x,name\n1,a"), ndim=2)
