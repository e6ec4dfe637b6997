import math
import struct
import zlib

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from pilotage import InputError
from pilotage.io.map_server import load_map, picture_of_map
from pilotage.occupancy_grid import floor_of
from tests.pilotage.test_occupancy_grid import PIXELS, write_map

GREYS = np.uint8([[0, 250, 254]])
ALPHA = np.uint8([[255, 0, 255]])


@pytest.mark.parametrize("with_walls", [False, True])
def test_unscanned_grey_is_neither_floor_nor_wall(tmp_path, with_walls):
    grid = load_map(write_map(tmp_path, free_thresh=0.25), with_walls=with_walls)
    assert (grid.cells()[1].tolist(), grid.wall_cells()[1].tolist()) == ([0, 0, 1], [1, 0, 0])


@pytest.mark.parametrize("written", ["/elsewhere/maps/room.pgm", r"C:\maps\room.pgm", "../gone/room.pgm", "~/room.pgm"])
def test_a_foreign_path_means_the_picture_beside_the_file(tmp_path, caplog, written):
    path = write_map(tmp_path, image=written)
    assert load_map(path).width == 3
    assert picture_of_map(path) == tmp_path / "room.pgm"
    assert "beside the file" in caplog.text


@pytest.mark.parametrize("yaw", ["-nan", "nan", ".NaN", "-nan(ind)", "1e-17", "-0.0", "6.283185"])
def test_an_odd_yaw_is_none(tmp_path, caplog, yaw):
    assert load_map(write_map(tmp_path, origin=f"[10, 20, {yaw}]")) == load_map(write_map(tmp_path))
    assert not caplog.text


def test_a_quarter_turn_is_exact(tmp_path):
    grid = load_map(write_map(tmp_path, origin=[10, 20, 1.5708]))
    assert (grid.x, grid.y, grid.cells().tolist()) == (8, 20, [[0, 1], [0, 1], [1, 1]])


@settings(max_examples=20, deadline=None)
@given(st.floats(-math.pi, math.pi))
def test_a_real_yaw_turns_the_map_about_its_origin_and_opens_no_wall(tmp_path_factory, yaw_rad):
    pixels = np.full((40, 60), 254, np.uint8)
    pixels[np.arange(40), np.arange(40)] = 0
    grid = load_map(write_map(tmp_path_factory.mktemp("map"), pixels, origin=[10, 20, yaw_rad], resolution=0.1))
    places = complex(10, 20) + np.array([0.5 + 0.5j, 5.5 + 3.5j, 2.05 + 1.95j, 3 + 4.3j]) * np.exp(1j * yaw_rad)
    assert floor_of(grid).is_free(np.column_stack([places.real, places.imag])).tolist() == [1, 1, 0, 0]
    assert cv2.connectedComponents(grid.cells().astype(np.uint8), connectivity=4)[0] - 1 >= 2


def test_only_tiny_unknown_specks_within_the_floor_are_floor(tmp_path, caplog):
    pixels = np.full((30, 30), 254, np.uint8)
    pixels[0, 5] = pixels[10:15, 10:15] = pixels[20, 21] = 205
    pixels[20, 20] = pixels[25, 5] = 0
    expected = pixels[::-1] == 254
    pixels[3, 3] = pixels[5:7, 20:22] = 205
    assert (load_map(write_map(tmp_path, pixels, resolution=0.05)).cells() == expected).all()
    assert "specks" in caplog.text
    assert "(2 of them)" in caplog.text


@pytest.mark.parametrize(
    ("picture", "options"),
    [
        (Image.fromarray(np.dstack([GREYS] * 3 + [ALPHA])), {}),
        (Image.fromarray(np.dstack([GREYS, ALPHA])), {}),
        (Image.fromarray(GREYS).convert("P"), {"transparency": 250}),
        (Image.fromarray(GREYS), {"transparency": 250}),
        (Image.fromarray(GREYS.astype(np.uint16) * 257), {"transparency": 250 * 257}),
        (Image.fromarray(GREYS).convert("RGB"), {"transparency": (250, 250, 250)}),
    ],
)
def test_what_is_transparent_is_unknown(tmp_path, picture, options):
    path = write_map(tmp_path, picture="room.png")
    picture.save(tmp_path / "room.png", **options)
    grid = load_map(path)
    assert (grid.cells().tolist(), grid.wall_cells().tolist()) == ([[0, 0, 1]], [[1, 0, 0]])


@pytest.mark.parametrize("white", [100, 255, 1000])
def test_a_pgm_may_be_text(tmp_path, white):
    path = write_map(tmp_path)
    (tmp_path / "room.pgm").write_text(f"P2\n2 1\n{white}\n{white} {white // 2}\n")
    assert load_map(path).cells().tolist() == [[True, False]]


def huge_headers():
    fields = b"IHDR" + struct.pack(">IIBBBBB", 9000, 9000, 8, 0, 0, 0, 0)
    bitmap = bytearray(cv2.imencode(".bmp", PIXELS)[1])
    bitmap[18:26] = struct.pack("<II", 9000, 9000)
    png = b"\x89PNG\r\n\x1a\n\0\0\0\r" + fields + struct.pack(">I", zlib.crc32(fields))
    return {"pgm": b"P5 9000 9000 255\n", "png": png, "bmp": bytes(bitmap)}


@pytest.mark.parametrize("kind", huge_headers())
def test_a_pictures_size_is_checked_from_its_header(tmp_path, kind):
    path = write_map(tmp_path)
    (tmp_path / "room.pgm").write_bytes(huge_headers()[kind])
    with pytest.raises(InputError, match="9000 x 9000 cells is more than the limit"):
        load_map(path)
