"""Laws of the table reader: a table comes back as it was written, or draws our own error."""

import contextlib
import csv
import io
import warnings

import numpy as np
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import gpukrige as gk
from gpukrige.readers.points import read_points

NUMBERS = st.builds(lambda digits, shift: digits / 10**shift, st.integers(-(10**7), 10**7), st.integers(0, 4))
NAMES = st.text("abé ,;|'\"12.", max_size=8).map("S{}t".format)


@settings(max_examples=100)
@given(
    rows=st.lists(st.tuples(NAMES, NUMBERS, NUMBERS, NUMBERS), min_size=1, max_size=8),
    delimiter=st.sampled_from(",;\t| "),
    marks=st.sampled_from([(".", ""), (",", ""), (".", ","), (",", "."), (",", "\xa0"), (".", "'")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    title=st.sampled_from([[], [["Survey 2019, part 2"], []], [["# x and y in metres"]], [["Rows", "12"]]]),
    units=st.sampled_from([[], [["-", "m", "m", "mg/kg"]]]),
)
def test_a_table_comes_back_as_it_was_written(
    rows, delimiter, marks, encoding, ending, quoting, title, units
):
    decimal, thousands = marks
    assume(thousands != "." or delimiter not in ", ")  # there, 1.000 is 1 unless the table says otherwise
    body = [
        [
            name,
            *(f"{number:,}".removesuffix(".0").translate({46: decimal, 44: thousands}) for number in numbers),
        ]
        for name, *numbers in rows
    ]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=ending, quoting=quoting)
    writer.writerows([*title, ["site", "x", "y", "zinc"], *units, *body])

    def read(**options):
        with warnings.catch_warnings(action="ignore", category=gk.KrigingWarning):
            return read_points(
                io.BytesIO(text.getvalue().encode(encoding)),
                ndim=2,
                columns=["zinc"],
                nodata="keep",
                **options,
            )

    try:
        points = read()
    except gk.KrigingError as error:
        assert "Set decimal" in str(error)  # noqa: PT017
        points = read(decimal=decimal)
    assert points["site"].tolist() == [row[0] for row in rows]
    np.testing.assert_array_equal(points[["x", "y", "zinc"]], [row[1:] for row in rows])


PIECES = [
    *[
        "x",
        "y",
        "z",
        "v",
        "lon",
        "lat",
        "date",
        "x,y,v\n",
        "x y date v\n",
        "1,2,3\n",
        "1 2 3\n",
        "sep=",
        "Total",
    ],
    *[
        "1",
        "0",
        "2.5",
        "1,234",
        "-9999",
        "1e999",
        "inf",
        "NA",
        "<1",
        "2005-01-31",
        "1/2/05",
        "Jan",
        "20050131",
    ],
    *[",", ",", ";", "\t", " ", "\n", "\n", "\r", '"', "#", "(m)", "é", "\ufeff", "\0", "-"],
]
OPTIONS = [
    {},
    {"time": "date"},
    {"value": False},
    {"categorical": True},
    {"header_line": 0},
    {"header_line": 2},
]
OPTIONS += [{"non_numeric": "drop"}, {"delimiter": "space"}, {"x": "1", "y": "2"}, {"value": ["v", "z"]}]


@settings(max_examples=250)
@given(
    content=st.lists(st.sampled_from(PIECES), max_size=30).map("".join).map(str.encode)
    | st.binary(max_size=40),
    options=st.sampled_from(OPTIONS),
)
def test_anything_is_read_or_draws_our_own_error(content, options):
    with (
        warnings.catch_warnings(action="ignore", category=gk.KrigingWarning),
        contextlib.suppress(gk.KrigingError),
    ):
        assert np.isfinite(gk.read_samples(io.BytesIO(content), **options).coords).all()
