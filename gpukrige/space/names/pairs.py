"""Coordinates under any prefix, suffix or unit, which are known by coming as a pair.

`VL_LONGITUDE` and `VL_LATITUDE`, or `XCOLLAR` and `YCOLLAR`, differ in nothing but the word for the axis.
A lone name that holds such a word, as `flat` does, is never taken for a coordinate.
"""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import NamedTuple

# The words for x, for y and for z, and whether they mean degrees. A lone letter must begin or end a word.
_STEMS: tuple[tuple[str, str, str | None, bool], ...] = (
    ("longitude?|long?|lng|l(?:ae|ä)nge", "latitude?|lat|breite", None, True),
    ("east(?:ing)?|rechts|ost", "north(?:ing)?|hoch|nord", None, False),
    (r"(?<![a-z])x|x(?![a-z])", r"(?<![a-z])y|y(?![a-z])", r"(?<![a-z])z|z(?![a-z])", False),
)
_WORDS = (({"lon", "longitude"}, {"lat", "latitude"}, True), ({"easting"}, {"northing"}, False))
_WORD = re.compile(r"[^\W_]+")
_NO_AXES = ("ma\0",)  # max and May
_NOT_DEGREES = ("r\0",)  # rlon and rlat, on a rotated pole


class Pair(NamedTuple):
    x: str
    y: str
    z: str | None
    degrees: bool


def paired_axes(names: Iterable[object]) -> list[Pair]:
    """The pairs among some names. Descriptions after a first word may differ."""
    texts = [str(name) for name in names]
    pairs: dict[tuple[str, str], Pair] = {}
    for x_stem, y_stem, z_stem, degrees in _STEMS:
        stems = (x_stem, y_stem, z_stem)
        xs, ys, zs = ({rest: text for text in texts for rest in _rests(text, stem)} for stem in stems)
        for rest, x in xs.items():
            if rest in ys and x != ys[rest] and rest not in _NO_AXES:
                in_degrees = degrees and rest not in _NOT_DEGREES
                pairs.setdefault((x, ys[rest]), Pair(x, ys[rest], zs.get(rest), in_degrees))
    return list(pairs.values()) or _pairs_by_words(texts)


def _pairs_by_words(names: list[str]) -> list[Pair]:
    """Failing names that are alike, one name alone may hold the whole word for each axis."""
    words = {name: _WORD.findall(_plain(name)) for name in names}
    for x_words, y_words, degrees in _WORDS:
        xs, ys = ([name for name in names if wanted & set(words[name])] for wanted in (x_words, y_words))
        if len(xs) == len(ys) == 1 and xs != ys:
            return [Pair(xs[0], ys[0], None, degrees)]
    easts, norths = (
        {tuple(words[name][1:]): name for name in names if words[name][:1] == [letter]} for letter in "en"
    )
    return [Pair(name, norths[rest], None, False) for rest, name in easts.items() if rest and rest in norths]


def _plain(name: str) -> str:
    """In lower case, with a gap wherever a capital began a word."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", unicodedata.normalize("NFKC", name)).lower()


def mentions_an_axis(name: str) -> bool:
    return any(next(_rests(name, stem), None) for stems in _STEMS for stem in stems[:2])


def _rests(name: str, stem: str | None) -> Iterator[str]:
    """The name, and its first word, with a mark in each place where the stem is."""
    if stem is None:
        return
    words = _plain(name).split()
    for text in dict.fromkeys([" ".join(words), *words[:1]]):
        for match in re.finditer(stem, text):
            yield (
                re.sub(r"[\W_]+", "", text[: match.start()])
                + "\0"
                + re.sub(r"[\W_]+", "", text[match.end() :])
            )
