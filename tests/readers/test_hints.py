"""Each message's remedy is taken from its text and followed. The file must then read without complaint."""

import ast
import io
import re
import shlex
import warnings

import numpy as np
import pandas as pd
import pytest

import gpukrige as gk

QUOTED = r"""('(?:[^'\\]|\\.)*'|"[^"]*")"""


def attempt(text, options):
    """The samples, and the first complaint."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            samples = gk.read_samples(io.StringIO(text), **options)
        except gk.KrigingError as error:
            return None, str(error)
    return samples, str(caught[0].message) if caught else ""


def remedy_in(message):
    if flag := re.search(r"\((--\w+ .*)\)", message):
        name, value = shlex.split(flag[1])
        return {name[2:]: value}
    message = message.split("; ")[0]
    options = {"categorical": True} if "set categorical" in message else {}
    for value, name in reversed(re.findall(rf"{QUOTED} as (x|y|z|value|time)\b", message)):
        options[name] = ast.literal_eval(value)
    if setting := re.search(rf"[Ss]et (\w+) to ({QUOTED}|EPSG:\d+|-\d+)", message):
        options[setting[1]] = ast.literal_eval(setting[2]) if setting[3] else setting[2]
    if listing := re.search(rf"could be the value: {QUOTED}", message):
        options["value"] = ast.literal_eval(listing[1])
    return options


def repeated(**columns):
    """Six places, each with five rows."""
    random = np.random.default_rng(0)
    table = pd.DataFrame({"x": np.arange(6).repeat(5) * 370 % 1000, "y": np.arange(6).repeat(5) * 100})
    cells = {name: np.resize(column, 30) for name, column in columns.items()}
    return table.assign(**cells, v=random.normal(size=30).round(3)).to_csv(index=False)


DATES = [f"2020-03-0{day}" for day in range(1, 6)]
LONG_NAME = "Dissolved oxygen concentration near the {} [umol/l]"
CASES = {
    "depths": (repeated(depth=range(5)), {"value": "v"}, {"z"}),
    "depths as words": (repeated(depth=["0-5", "5-10", "10-20", "20-40", "deep"]), {}, {"where"}),
    "depths in 2-D": (repeated(depth=range(5)), {"value": "v", "z": "none"}, {"where"}),
    "dates": (repeated(**{"Sample's date": DATES}), {}, {"time"}),
    "dates beside a time": (repeated(date=DATES, year=[2020]), {"time": "year"}, {"where"}),
    "dates of a wide table": (repeated(date=DATES), {"value": ["v"]}, {"where"}),
    "surveys": (repeated(survey=range(5)), {"value": "v"}, {"time"}),
    "substances": (repeated(analyte=["1,1-DCA ($)", "b", "c", "d", "e"]), {}, {"where"}),
    "rocks": (repeated(z=range(5), rock=["sand", "clay"]).replace(",v", ",id"), {}, {"value", "categorical"}),
    "classes": ("x,y,soil\n0,0,sand\n1,0,clay\n", {}, {"categorical"}),
    "long names": (f"x,y,{LONG_NAME.format('bed')},{LONG_NAME.format('top')}\n0,0,1,2\n", {}, {"value"}),
    "limits": ("x,y,v,c\n0,0,1,<5\n1,0,2,7\n", {"covariates": "c"}, {"non_numeric"}),
    "day or month": ("x,y,t,v\n0,0,01/02/05,1\n0,0,01/03/05,2\n", {"time": "t"}, {"date_format"}),
    "day numbers": ("x,y,date,v\n0,0,38353,1\n0,0,38354,2\n", {"time": "date"}, {"date_format"}),
    "either mark": ("x;y;v\n1;2;1.234\n3;4;56\n", {}, {"decimal"}),
    "a real -9999": ("x,y,v\n0,0,1\n1,0,-9999\n2,0,3\n", {}, {"nodata"}),
    "a real origin": ("x,y,v\n0,0,1\n900,900,2\n901,900,3\n900,901,4\n", {}, {"nodata"}),
    "swapped degrees": ("lon,lat,v\n35,139,3\n", {}, {"x", "y"}),
    "swapped angles": ("x,y,v\n35°10'N,39°5'E,3\n", {}, {"x", "y"}),
    "metres as degrees": ("lon,lat,v\n500000,1200000,3\n", {}, {"crs"}),
    "a line": ("x,up,v\n1,2,3\n", {"value": "v"}, {"x"}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_remedy_works(case):
    text, options, expected = CASES[case]
    remedy = remedy_in(attempt(text, options)[1])
    assert remedy.keys() == expected
    assert not remedy.keys() & options.keys()
    samples, complaint = attempt(text, options | remedy)
    assert samples is not None
    assert complaint == ""


@pytest.mark.parametrize("policy", ["error", "half"])
def test_a_word_among_numbers_is_offered_as_nodata(policy):
    text, options = "x,y,v\n0,0,n.d.\n1,0,7\n", {"non_numeric": policy}
    assert attempt(text, options | remedy_in(attempt(text, options)[1]))[0].values.tolist() == [7]


def test_a_measurement_is_not_offered_as_time():
    wind = np.random.default_rng(0).permuted(np.tile(np.arange(10), (6, 1)), axis=1)[:, :5]
    assert attempt(repeated(wind=wind.ravel()), {"value": "v"})[1].startswith("30 samples are coincident")


def test_degrees_in_swapped_columns_get_the_notice(notices):
    text = "x,y,v\n35.5,139.25,1\n36.25,140.5,2\n"
    attempt(text, {})
    samples, complaint = attempt(text, remedy_in(notices.text))
    assert (samples.coords[0].tolist(), samples.crs, complaint) == ([139.25, 35.5], "EPSG:4326", "")
