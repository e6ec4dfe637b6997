"""Gathers different views of a chessboard from pictures, a video or a live camera."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from hal.calibration.chessboard import Board, Corners, find_corners, is_new_view, shift_px
from hal.cameras.images import read_grey
from hal.cameras.video_file import video_frames
from hal.interfaces import Camera, Clock, Frame
from pilotage.errors import DeviceError, InputError

LIVE_VIEWS = 20

_PICTURE_SUFFIXES = {".bmp", ".jpeg", ".jpg", ".pgm", ".png", ".pnm", ".ppm", ".tif", ".tiff", ".webp"}
_MOST_VIEWS_OF_A_VIDEO = 40
_LOOK_PERIOD_S = 0.2
_STILL = 0.01
"""As a share of the picture's width between two looks. A moving board is blurred, and skewed by a rolling shutter."""
_NEW_PLACE = 0.08
_HINT_PERIOD_S = 10.0
_GIVE_UP_S = 60.0
_SILENCE_S = 5.0

Say = Callable[[str], None]


class Views(NamedTuple):
    corners: dict[str, Corners]
    """By the name of the picture."""
    size: tuple[int, int]


def views_from_files(paths: Sequence[Path], board: Board, say: Say) -> Views:
    """`paths` are pictures and folders of pictures, or else one video."""
    if len(paths) == 1 and _may_be_video(paths[0]):
        views = _views_from_frames(video_frames(paths[0]), board, say, wanted=None)
        step = math.ceil(len(views.corners) / _MOST_VIEWS_OF_A_VIDEO)
        return Views(dict(list(views.corners.items())[::step]), views.size)
    found: list[tuple[Path, Corners, tuple[int, int]]] = []
    boardless = None
    for path, image in _pictures(paths, say):
        if (corners := find_corners(image, board)) is None:
            say(f"{path}: no whole {board} board")
            boardless = image
        else:
            say(f"{path}: found the board")
            found.append((path, corners, (image.shape[1], image.shape[0])))
    if not found:
        raise _no_board(board, boardless)
    size = Counter(size for _, _, size in found).most_common(1)[0][0]
    kept: dict[str, Corners] = {}
    for path, corners, (width, height) in found:
        if (width, height) != size:
            say(f"warning: left out {path}, which is {width}x{height} and not {size[0]}x{size[1]}")
        elif not is_new_view(corners, kept, _STILL * width):
            say(f"warning: left out {path}, which repeats an earlier view; move the board between pictures")
        else:
            kept[str(path)] = corners
    return Views(kept, size)


def views_from_camera(camera: Camera, clock: Clock, board: Board, say: Say) -> Views:
    say(
        f"Hold the {board} board in view, and still for a moment, in {LIVE_VIEWS} different places: near and far, "
        "at each edge, and tilted each way. Ctrl-C finishes early."
    )
    return _views_from_frames(_live_frames(camera, clock), board, say, wanted=LIVE_VIEWS)


def _may_be_video(path: Path) -> bool:
    return path.is_file() and path.suffix.lower() not in _PICTURE_SUFFIXES and not cv2.haveImageReader(str(path))


def _pictures(paths: Sequence[Path], say: Say) -> Iterator[tuple[Path, NDArray[np.uint8]]]:
    """A damaged picture in a folder is passed over; one that was asked for by name is an error."""
    for path in paths:
        if not path.is_dir():
            yield path, read_grey(path)
            continue
        inside = sorted(each for each in path.glob("[!.]*") if each.suffix.lower() in _PICTURE_SUFFIXES)
        if not inside:
            raise InputError(f"there are no PNG or JPEG pictures in {path}")
        for each in inside:
            try:
                yield each, read_grey(each)
            except InputError as error:
                say(f"warning: {error}")


def _live_frames(camera: Camera, clock: Clock) -> Iterator[Frame]:
    heard_s = clock.now_s()
    while clock.now_s() - heard_s < _SILENCE_S:
        if (frame := camera.read()) is None:
            clock.sleep_until(clock.now_s() + 0.01)
        else:
            yield frame
            heard_s = clock.now_s()
    raise DeviceError("the camera sends no frames; `pilotage doctor` may say why")


def _views_from_frames(frames: Iterable[Frame], board: Board, say: Say, *, wanted: int | None) -> Views:
    """Ends with the frames, or else at `wanted` views or when no more are coming. An interruption keeps what it has."""
    views: dict[str, Corners] = {}
    image = previous = None
    looked_s = news_s = hinted_s = -math.inf
    try:
        for time_s, image in frames:
            if looked_s == -math.inf:
                news_s = hinted_s = time_s
            elif time_s - looked_s < _LOOK_PERIOD_S:
                continue
            looked_s, width = time_s, image.shape[1]
            corners = find_corners(image, board)
            is_still = corners is not None and previous is not None and shift_px(corners, previous) < _STILL * width
            previous = corners
            if corners is not None and is_still and is_new_view(corners, views, _NEW_PLACE * width):
                views[f"view {len(views) + 1}"] = corners
                news_s = hinted_s = time_s
                say(f"took view {len(views)}" + (f" of {wanted}; move the board" if wanted else ""))
            elif wanted and time_s - hinted_s > _HINT_PERIOD_S:
                hinted_s = time_s
                say(f"no whole {board} board in view" if corners is None else "hold the board still in a new place")
            if wanted and (len(views) == wanted or time_s - news_s > _GIVE_UP_S):
                break
    except (KeyboardInterrupt, DeviceError) as error:
        if not views:
            raise
        say(f"{str(error) or 'interrupted'}; going on with {len(views)} views")
    if not views or image is None:
        raise _no_board(board, image, held_still=True)
    return Views(views, (image.shape[1], image.shape[0]))


def _no_board(board: Board, sample: NDArray[np.uint8] | None, *, held_still: bool = False) -> InputError:
    problem = f"found no {board} chessboard{' that was held still' if held_still else ''}"
    if sample is not None and (other := _count_corners(sample)) and sorted(other) != sorted(board):
        return InputError(f"{problem}, but there is one with {other} inner corners: try --board {other}")
    return InputError(
        f"{problem}. --board counts the inner corners, so a board of 10 by 7 squares is 9x6. "
        "It must be whole, sharp and well lit, with a white border, and have no markers in its squares"
    )


def _count_corners(image: NDArray[np.uint8]) -> Board | None:
    """Of a board of any size."""
    with suppress(cv2.error):
        scale = min(1.0, 800 / max(image.shape))
        small = cv2.resize(image, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
        found, _, grid = cv2.findChessboardCornersSBWithMeta(small, (3, 3), cv2.CALIB_CB_LARGER)
        if found:
            return Board(max(grid.shape), min(grid.shape))
    return None
