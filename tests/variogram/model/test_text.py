"""Laws of the model's text and file: they round-trip, or draw our own error."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpukrige as gk
from gpukrige.variogram.model import shapes
from gpukrige.variogram.model.file import FILE, load_models, save_model

SHAPES = [shape for shape in vars(shapes).values() if isinstance(shape, type) and hasattr(shape, "code")]
LENGTHS = st.floats(1e-9, 1e12)
ANGLES = st.floats(-360, 360)
RATIOS = st.floats(1e-3, 1)
GEOMETRIES = st.one_of(
    st.just({}),
    st.fixed_dictionaries({"azimuth": ANGLES, "ratio": RATIOS}),
    st.fixed_dictionaries({"azimuth": ANGLES, "zonal": st.just(True)}, optional={"dip": ANGLES}),
    st.fixed_dictionaries(
        {"azimuth": ANGLES, "dip": ANGLES, "roll": ANGLES, "ratio": RATIOS, "vertical_ratio": LENGTHS}
    ),
)


@st.composite
def structures(draw):
    shape = draw(st.sampled_from(SHAPES))
    options = {} if shape is gk.Nugget else dict(draw(GEOMETRIES))
    if shape.has_scale:
        options["scale"] = draw(LENGTHS) + (shape is gk.Logarithmic)  # whose scale is at least 1
    if shape.parameter_name:
        options[shape.parameter_name] = draw(st.floats(0.2, 1.9))
    return shape(psill=draw(st.floats(0, 1e20)), **options) * draw(st.sampled_from([1, 1, -1]))


MODELS = st.lists(structures(), min_size=1, max_size=4).map(gk.Variogram)
NUMBERS = st.sampled_from(
    ["0", "-0", "1", "0.5", "2", "-3", "900", "1e999", "1e-320", "1e308", "inf", "nan", ""]
)
CODES = st.sampled_from([*sorted({shape.code for shape in SHAPES}), "Wav", "Ste", "sph", "Foo"])
TERMS = st.builds("{} {}({})".format, NUMBERS, CODES, st.lists(NUMBERS, max_size=7).map(", ".join))
TEXTS = st.builds(str.join, st.sampled_from([" + ", "-", "+-", " "]), st.lists(TERMS, min_size=1, max_size=2))
JSON = st.recursive(
    st.none() | st.integers() | st.floats() | st.sampled_from(["a", "b", "ab", "1 Sph(9)"]),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["model", "variables"]), inner)
    ),
    max_leaves=6,
)
ENTRIES = st.lists(st.fixed_dictionaries({"variables": JSON, "model": st.just("1 Sph(9)")}), max_size=2)


@given(MODELS)
def test_text_round_trips(model):
    assert gk.Variogram.parse(str(model)) == model
    assert gk.Variogram.parse(str(model).replace(" ", "").upper()) == model


@settings(max_examples=300)
@given(TEXTS | st.text("019.e+-, ()SphNug−", max_size=20) | st.text(max_size=10))
def test_any_text_is_a_model_or_draws_our_own_error(text):
    try:
        model = gk.Variogram.parse(text)
    except gk.KrigingError:
        return
    assert gk.Variogram.parse(str(model)) == model


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("models") / "model.json"


@settings(max_examples=30)
@given(MODELS, st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))
def test_the_file_round_trips_through_an_editor(path, model, encoding):
    model.save(path)
    path.write_text(path.read_text(), encoding=encoding)
    assert gk.Variogram.load(path) == model
    save_model({("zinc", "blé"): model}, path)
    assert load_models(path) == {("zinc", "blé"): model}


@settings(max_examples=200)
@given(
    JSON
    | st.fixed_dictionaries(
        {"format": st.just(FILE.name), "format_version": st.just(1) | JSON},
        optional={"model": JSON, "models": ENTRIES | JSON},
    )
)
def test_any_file_holds_models_or_draws_our_own_error(path, record):
    path.write_text(json.dumps(record))
    try:
        models = load_models(path)
    except gk.KrigingError:
        return
    if not isinstance(models, gk.Variogram):
        assert [list(pair) for pair in models] == [entry["variables"] for entry in record["models"]]
        assert {tuple(map(type, pair)) for pair in models} == {(str, str)}
