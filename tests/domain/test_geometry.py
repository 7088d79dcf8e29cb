import numpy as np
import pytest

from app.domain.errors import Invalid
from app.domain.geo.geometry import Polygon
from app.domain.values import parse


def box(west, east, south=-10, north=10):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def covered(*rings):
    longitudes = np.array([-179.0, -100, 0, 175, 180])
    area = parse(Polygon, {"type": "Polygon", "coordinates": rings})
    return longitudes[area.covers(longitudes, np.zeros(5))].tolist()


def test_a_box_across_180_degrees_is_the_same_however_it_is_written():
    assert (
        covered(box(170, -170))
        == covered(box(170, 190))
        == covered(box(-190, -170))
        == [-179, 175, 180]
    )


def test_a_box_may_span_the_world_and_have_a_hole():
    assert covered(box(-180, 180), box(-5, 5, -5, 5)) == [-179, -100, 175, 180]
    assert covered(box(170, -170), box(-179.5, -178, -5, 5)) == [175, 180]


@pytest.mark.parametrize(
    ("ring", "words"),
    [
        (box(0, 1)[:-1], "end where it starts"),
        ([[0, 0], [1, 1], [1, 0], [0, 1], [0, 0]], "Self-intersection"),
        ([[0, 80], [120, 80], [-120, 80], [0, 80]], "circle a pole"),
    ],
)
def test_a_bad_ring_is_refused_with_its_cause(ring, words):
    with pytest.raises(Invalid, match=words):
        covered(ring)
