"""One table, saved in many ways. Long files take another path through the reader than short ones."""

import bz2
import gzip
import io
import lzma
import subprocess
import sys
import zipfile

import numpy as np
import pytest

import gpukrige as gk
from gpukrige.readers.formats.content import MAX_LINE
from gpukrige.readers.points import read_points

HEADER = ["site", "x", "y", "zinc"]


@pytest.fixture(params=[6, 1100], ids=["short", "long"])
def numbers(request):
    step = np.arange(request.param)
    return np.column_stack([181_000 + 7 * step, 333_000 + 37 * step % 1009, 990.25 + 3.5 * step])


def lines(numbers, delimiter=",", spell=repr, header=HEADER):
    rows = [[f"Süd{at}", *map(spell, row)] for at, row in enumerate(numbers.tolist())]
    return [delimiter.join(row) for row in [header, *rows]]


def text(numbers, *arguments, **options):
    return "\n".join(lines(numbers, *arguments, **options)) + "\n"


def inserted(numbers, position, *extra, delimiter=","):
    rows = lines(numbers, delimiter)
    rows[position:position] = extra
    return "\n".join(rows) + "\n"


def grouped(thousands, decimal):
    return lambda number: f"{number:,}".removesuffix(".0").translate({44: thousands, 46: decimal})


def zipped(content):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("table.csv", content)
    return stream.getvalue()


def bare(numbers, delimiter=" "):
    return "".join(delimiter.join(f"{number:12.2f}" for number in row) + "\n" for row in numbers)


WAYS = {
    "clean": text,
    "semicolons": lambda n: text(n, ";"),
    "tabs": lambda n: text(n, "\t"),
    "pipes": lambda n: text(n, "|"),
    "spaces": lambda n: text(n, "   "),
    "blanks of two kinds": lambda n: text(n, " \t\t"),
    "padded": lambda n: text(n, " , "),
    "quoted": lambda n: text(n, spell='"{}"'.format, header=[f'"{name}"' for name in HEADER]),
    "exponents": lambda n: text(n, spell="{:.8E}".format),
    "fortran exponents": lambda n: text(n, " ", lambda number: f"{number:.8E}".replace("E", "D")),
    "decimal commas": lambda n: text(n, ";", grouped("", ",")),
    "decimal commas and spaces": lambda n: text(n, " ", grouped("", ",")),
    "quoted decimal commas": lambda n: text(n, ",", lambda number: f'"{grouped("", ",")(number)}"'),
    "thousands points": lambda n: text(n, ";", grouped(".", ",")),
    "thousands commas": lambda n: text(n, ",", lambda number: f'"{grouped(",", ".")(number)}"'),
    "thousands spaces": lambda n: text(n, ";", grouped("\u202f", ",")),
    "thousands apostrophes": lambda n: text(n, ";", grouped("’", ".")),
    "full-width digits": lambda n: text(n).replace("9", "９"),
    "byte-order mark": lambda n: text(n).encode("utf-8-sig"),
    "utf-16": lambda n: text(n, "\t").encode("utf-16"),
    "utf-32": lambda n: text(n).encode("utf-32"),
    "code page": lambda n: text(n).encode("cp1252"),
    "code page in the last line": lambda n: (text(n).replace("ü", "u") + "# µg\n").encode("cp1252"),
    "windows line ends": lambda n: text(n).replace("\n", "\r\n"),
    "doubled returns": lambda n: text(n).replace("\n", "\r\r\n"),
    "mac line ends": lambda n: ("Survey\n\n" + text(n)).replace("\n", "\r"),
    "no last line end": lambda n: text(n).rstrip(),
    "title": lambda n: "Soil survey, x and y in metres, 2019 to 2020\n\n" + text(n),
    "title with a quote": lambda n: 'Cores of 5" diameter\n' + text(n),
    "title on two lines": lambda n: '"Survey\nof May"\n' + text(n),
    "mac line ends and no first name": lambda n: text(n).replace("Süd0,", ",").replace("\n", "\r"),
    "metadata": lambda n: "Rows,155\nBounds,1,2,3\n,,,\n" + text(n),
    "comments": lambda n: "# made by hand\n# x,y\n" + text(n),
    "commented header": lambda n: "# " + text(n, " "),
    "sep line": lambda n: "sep=:\n" + text(n, ":"),
    "units": lambda n: inserted(n, 1, ",m,m,mg/kg"),
    "dashes as units": lambda n: inserted(n, 1, "-,-,-,-"),
    "units in the names": lambda n: text(n, " ", header=["site", "X (m)", "Y (m)", "Zinc [ppm]"]),
    "line break in a name": lambda n: text(n, header=["site", "x", "y", '"zinc\n(ppm)"']),
    "line breaks in all names": lambda n: text(n, header=[f'"{name}\n(m)"' for name in HEADER]),
    "inches in every row": lambda n: text(n).replace("Süd", 'Core 5" no ') + "# end\n",
    "a rare delimiter": lambda n: "sep=§\n" + text(n, "§"),
    "group names": lambda n: ",place,,metals\n" + text(n),
    "blank rows": lambda n: inserted(n, -2, "", "   ", ",,,") + "\n,,,\n",
    "late comment": lambda n: inserted(n, -2, "# second day"),
    "repeated header": lambda n: inserted(n, -2, ",".join(HEADER)),
    "footer": lambda n: text(n) + "\nSource: the laboratory\n",
    "empty last columns": lambda n: text(n).replace("\n", ",,\n"),
    "empty last column below the header": lambda n: text(n).replace("\n", ",\n").replace(",\n", "\n", 1),
    "row names of R": lambda n: (
        '"x" "y" "zinc"\n' + "".join(f'"{at}" {bare([row])}' for at, row in enumerate(n))
    ),
    "index of pandas": lambda n: (
        ",x,y,zinc\n" + "".join(f"{at},{bare([row], ',')}" for at, row in enumerate(n))
    ),
    "xyz": bare,
    "xyz with commas": lambda n: bare(n, ","),
    "xyz with a title": lambda n: "Survey of 2019\n# metres\n" + bare(n),
    "xyz with decimal commas": lambda n: bare(n).replace(".", ","),
    "geoeas": lambda n: "Soil, 2019\n3\nEasting    m\nNorthing   m\nZinc content\n" + bare(n),
    "gslib": lambda n: "Soil\n3 10 10 1\nXlocation\nYlocation\nPrimary\n" + bare(n),
    "gzip": lambda n: gzip.compress(text(n).encode()),
    "bzip2": lambda n: bz2.compress(text(n).encode()),
    "xz": lambda n: lzma.compress(text(n).encode("utf-16")),
    "zip": lambda n: zipped(text(n)),
}


@pytest.mark.parametrize("way", WAYS)
def test_every_way_of_saving_gives_the_same_samples(way, numbers, saved):
    samples = gk.read_samples(saved(WAYS[way](numbers)))
    np.testing.assert_array_equal(np.column_stack([samples.coords, samples.values]), numbers)


@pytest.mark.parametrize(
    ("row", "delimiter", "message"),
    [
        ("a,1,2,3,5", ",", "Line {} .* 5 cells for 4 columns"),
        ("a 1 2", " ", "Line {} .* 3 cells for 4 columns"),
        ("a,1,2,about 5", ",", "'about 5' in line {}, .*non_numeric"),
        ("a;1;2;3,5", ";", "'3,5' in line {}, .*decimal"),
        ("a,1,2,TRUE", ",", "'TRUE' in line {}"),
        ("a,52 km,2,3", ",", "'52 km' in line {}, .*Correct it"),
        ('"a,1,2,3', ",", "Line {} .* quotation mark"),
        ('"a,1,2,3\nb,4,5,6\n"c,7,8,9', ",", "Line {} .* quotation mark"),
    ],
)
def test_a_bad_row_is_cited_by_its_line(row, delimiter, message, numbers, saved):
    content = "Title\n\n" + inserted(numbers, -1, "", row, delimiter=delimiter)
    with pytest.raises(gk.KrigingError, match=message.format(len(numbers) + 4)):
        gk.read_samples(saved(content))


def test_a_row_of_totals_is_left_out(numbers, saved):
    with pytest.warns(gk.KrigingWarning, match="summary: 'Total'"):
        assert len(gk.read_samples(saved(text(numbers) + "Total,1,2,3\n\n"))) == len(numbers)
    with pytest.warns(gk.KrigingWarning, match="summary: '(Mean|SD)'"):
        assert len(gk.read_samples(saved(text(numbers) + "Mean,1,2,3\nSD,4,5,6\n"))) == len(numbers)
    assert len(gk.read_samples(saved(text(numbers) + "SD,4,5,6\n"))) == len(numbers) + 1


def test_a_row_shifted_into_an_empty_column_draws_a_warning(numbers, saved):
    with pytest.warns(gk.KrigingWarning, match=f"Line {len(numbers) + 2} .* 6 cells for 5 columns"):
        gk.read_samples(saved(text(numbers).replace("\n", ",\n") + "a,1,2,3,5,\n"), value="zinc")


def test_a_first_row_with_gaps_is_no_title(saved):
    assert len(read_points(saved("NA NA 3\n4 5 6\n7 8 9\n"), ndim=2)) == 3


def test_a_short_row_draws_a_warning_and_an_empty_cell_none(numbers, saved):
    with pytest.warns(gk.KrigingWarning, match=f"Line {len(numbers) + 1} .* 3 cells for 4"):
        read_points(saved(inserted(numbers, -1, "a,1,2")), ndim=2)
    assert read_points(saved(inserted(numbers, -1, "a,1,2,")), ndim=2)["zinc"].isna().sum() == 1


def test_a_late_name_with_leading_zeros_stays_text(numbers, saved):
    content = "id,x,y\n" + "".join(f"{at},{x},{y}\n" for at, (x, y, _) in enumerate(numbers)) + "007,1,2\n"
    assert read_points(saved(content), ndim=2)["id"].iloc[-1] == "007"


def test_a_row_that_may_be_commented_out_is_pointed_at(numbers, saved):
    with pytest.warns(gk.KrigingWarning, match="begins like a comment"):
        assert len(gk.read_samples(saved(inserted(numbers, -1, "#7,1,2,3")))) == len(numbers) + 1


def test_numbers_are_read_to_the_last_bit(saved):
    numbers = np.random.default_rng(0).normal(size=(50, 3))
    np.testing.assert_array_equal(gk.read_samples(saved(text(numbers))).values, numbers[:, 2])


@pytest.mark.parametrize(
    ("content", "point", "comma"),
    [
        ("x;y;v\n1;2;1.234\n3;4;56\n", 1.234, 1234),
        ("x\ty\tv\n1\t2\t1,234\n3\t4\t56\n", 1234, 1.234),
        ('x,y,v\n1,2,"1,234"\n3,4,56\n', 1234, 1.234),
        ("x;y;v\n181000.5;2;1,234\n181001.5;4;5,678\n", 1234, 1.234),
    ],
)
def test_a_mark_that_may_be_either_is_asked_about(content, point, comma, saved):
    with pytest.raises(gk.KrigingError, match=r"line 2, which may be 1\.234 or 1234\. Set decimal"):
        gk.read_samples(saved(content))
    assert gk.read_samples(saved(content), decimal=".").values[0] == point
    assert gk.read_samples(saved(content.replace(".5", "")), decimal=",").values[0] == comma


@pytest.mark.parametrize(
    ("content", "first"),
    [
        ("x,y,v\n1,2,1.234\n3,4,56\n", 1.234),
        ("x;y;v\n1,5;2;1,234\n3;4;56\n", 1.234),
        ("x;y;v\n1,5;2;1.234\n3;4;56\n", 1234),
        ("x;y;v\n1.5;2;1,234\n3;4;0,56\n", 1.234),
        ("x\ty\tv\n181000\t2\t1.234\n181001\t4\t5.678\n", 1.234),
    ],
)
def test_the_rest_of_the_table_settles_a_mark(content, first, saved):
    assert gk.read_samples(saved(content)).values[0] == first


def test_a_guessed_code_page_draws_a_warning_where_text_is_kept(saved):
    path = saved("town,x,y\nŁódź,1,2\n", encoding="cp1250")
    with pytest.warns(gk.KrigingWarning, match="set encoding"):
        read_points(path, ndim=2)
    assert read_points(path, ndim=2, encoding="cp1250")["town"][0] == "Łódź"


def test_letters_that_come_too_late_to_tell_the_encoding_stay_apart(numbers, saved, monkeypatch):
    monkeypatch.setattr("gpukrige.readers.formats.content.ENCODING_BYTES", 30)
    path = saved(text(numbers).replace("ü", "u") + "Süd,1,2,3\nSöd,4,5,6\n", encoding="cp1252")
    assert read_points(path, ndim=2)["site"][-2:].tolist() == [r"S\xfcd", r"S\xf6d"]


def test_options_override_the_guesses(saved):
    path = saved("x,y,v\na~b~c\n1~2~3\n4~5~6\n")
    samples = gk.read_samples(path, delimiter="~", header_line=2, x="a", y="b")
    assert (samples.name, samples.values.tolist()) == ("c", [3, 6])


def test_unknown_names_are_found_above_their_units(saved):
    samples = gk.read_samples(saved("Survey\ne,n,zinc\nm,m,mg/kg\n1,2,3\n4,5,6\n"), x="e", y="n")
    assert (samples.name, samples.values.tolist()) == ("zinc", [3, 6])


def test_four_columns_without_a_header_are_asked_about(saved):
    path = saved("9 1 2 3\n7 4 5 6\n")
    with pytest.raises(gk.KrigingError, match="no header"):
        gk.read_samples(path)
    assert gk.read_samples(path, x="2", y="3", value="4").coords.tolist() == [[1, 2], [4, 5]]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        ("x,y,v\n", {}, "no rows of data"),
        ("x,y,v\n1,2,3,5\n4,5,6,5\n", {}, "4 cells for 3 columns"),
        (b"\x01\x02\x00\x03" * 50, {}, "is not text"),
        (gzip.compress(b"x,y,v\n1,2,3\n")[:-9], {}, "Cannot read"),
        (bz2.compress(b"x,y,v\n1,2,3\n")[:-9], {}, "Cannot read"),
        ("x,y,v\n" + "1," * MAX_LINE, {}, "Line 2 .* longer than 1,000,000"),
        ("x,y,v\n1,2,3\n".encode("utf-16-le"), {}, "set encoding if it is UTF-16"),
        ("x,y,v\n1,2,3\n", {"encoding": "hex"}, "no encoding"),
        ("x,y,v\n1,2,3\n", {"delimiter": "ab"}, "one character"),
        ("x,y,v\n1,2,3\n", {"header_line": 9}, "Line 9 holds no header"),
        ("x,y,v\n1,2,3\n", {"sheet": "a"}, "sheet does not apply"),
    ],
    ids=range(12),
)
def test_refusals(content, options, message, saved):
    with pytest.raises(gk.KrigingError, match=message):
        gk.read_samples(saved(content), **options)


def test_a_wrong_path_gets_a_suggestion(saved):
    path = saved("x,y,v\n1,2,3\n", "meuse.csv")
    with pytest.raises(gk.KrigingError, match=r"Did you mean 'meuse\.csv'"):
        gk.read_samples(path.with_name("muese.csv"))
    with pytest.raises(gk.KrigingError, match="is a folder"):
        gk.read_samples(path.parent)


def test_csv_needs_no_extras_and_no_heavy_imports(saved):
    script = (
        "import sys; sys.modules.update(dict.fromkeys('pyarrow xarray dask numba geopandas'.split()));"
        "import gpukrige as gk; print(len(gk.read_samples(sys.argv[1])))"
    )
    path = saved(text(np.arange(3300.0).reshape(-1, 3)))
    assert subprocess.check_output([sys.executable, "-c", script, path], text=True).strip() == "1100"
