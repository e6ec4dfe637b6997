import io
import struct
import zlib

import numpy as np
import pytest
from PIL import Image, ImageDraw

from pilotage.errors import InputError
from station.floor_plan.cleaning import CELL_M, clean
from station.floor_plan.drawing import as_png, read_drawing
from tests.station.floor_plan.drawings import COLUMN, WALLS, WIDTH_M, WINDOW, box, draw


def cells_in(floor, boxes, grown_m):
    y, x = (np.indices((floor.height, floor.width)) + 0.5) * CELL_M
    return np.any(
        [(x > w - grown_m) & (x < e + grown_m) & (y > s - grown_m) & (y < n + grown_m) for w, s, e, n in boxes], axis=0
    )


@pytest.mark.parametrize(
    "look",
    [
        {},
        {"style": "double", "px_per_m": 40},
        {"style": "open"},
        {"style": "hatched", "kind": "pdf"},
        {"kind": "jpg", "weight": "bold"},
        {"style": "double", "kind": "jpg", "px_per_m": 50, "pen_m": 0.025},
        {"style": "grey", "px_per_m": 150, "weight": "bold", "pen_m": 0.03},
        {"paper": "navy", "ink": "white", "pen_m": 0.04},
    ],
    ids=str,
)
def test_walls_are_kept_and_nothing_else_is(look):
    floor = clean(read_drawing(draw(**look), "plan").pixels, WIDTH_M, "plan").floor
    solid = [box(*wall) for wall in (*WALLS, WINDOW, COLUMN)]
    assert floor.wall_cells()[cells_in(floor, solid, -0.04)].mean() > 0.98
    clear = ~cells_in(floor, solid, 0.2)
    assert not floor.wall_cells()[clear].any()
    inside = cells_in(floor, [(1, 1.5, 9, 6)], -0.1)
    assert floor.cells()[clear & inside].all()
    assert not floor.cells()[~cells_in(floor, [(1, 1.5, 9, 6)], 0.2)].any()


def test_a_sketch_in_single_lines_on_clear_film_keeps_its_long_lines():
    sketch, png = Image.new("RGBA", (500, 400)), io.BytesIO()
    ImageDraw.Draw(sketch).rectangle((50, 50, 450, 350), outline="black")
    sketch.save(png, "PNG")
    cleaned = clean(read_drawing(png.getvalue(), "plan").pixels, 10, "plan")
    assert "every long line was kept" in cleaned.notes[0]
    assert cleaned.floor.cells().sum() * CELL_M**2 == pytest.approx(8 * 6, rel=0.05)


def header_of(side_px):
    png = as_png(np.zeros((60, 60), np.uint8))
    chunk = b"IHDR" + struct.pack(">II", side_px, side_px) + png[24:29]
    return png[:12] + chunk + struct.pack(">I", zlib.crc32(chunk)) + png[33:]


@pytest.mark.parametrize(
    ("content", "width_m", "cause"),
    [
        (header_of(10_000), 10, "more than the limit"),
        (header_of(100_000), 10, "more than the limit"),
        (header_of(60)[:50], 10, "damaged"),
        (b"%PDF-1.4 and no more", 10, "damaged"),
        (b"image: floor.png", 10, "not a PNG, JPEG or PDF"),
        (as_png(np.full((99, 99), 255, np.uint8)), 10, "no walls"),
        (header_of(60), 12_000, "in metres"),
        (header_of(60), 1e308, "in metres"),
        (header_of(60), 0.01, "in metres"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_name_the_cause(content, width_m, cause):
    with pytest.raises(InputError, match=cause):
        clean(read_drawing(content, "plan").pixels, width_m, "plan")
