"""The arrays that `numpy.savez` wrote. Nothing is unpickled, since that would run the file's code."""

import io
import zipfile
import zlib

import numpy as np

from hal.calibration.ros_opencv_files import Fields
from pilotage.io.files import StrPath
from pilotage.io.yaml_tree import Mapping, Node, Scalar

_LARGEST_ARRAY_BYTES = 4096
"""Such files often hold whole undistortion maps as well."""
_MOST_ARRAYS = 1000


def read_npz(path: StrPath) -> Fields | None:
    """None for another kind of file. The name does not count: on a robot every calibration is `camera.yaml`."""
    try:
        with open(path, "rb") as file:  # noqa: PTH123
            if not file.seekable():
                return None
            start = file.read(256)
            if start.startswith(b"\x93NUMPY"):
                raise ValueError("this is a single NumPy array; save both with numpy.savez(file, mtx=..., dist=...)")
            if not start.startswith(b"PK\x03\x04") or b".npy" not in start:
                return None
            try:
                with zipfile.ZipFile(file) as archive:
                    return _fields(archive)
            except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError) as error:
                raise ValueError(f"this .npz file is damaged ({error}); copy it again") from None
    except OSError:
        return None  # The reader of text says why.


def _fields(archive: zipfile.ZipFile) -> Fields:
    pairs: list[tuple[Node, Node]] = []
    unreadable = {}
    for member in archive.infolist()[:_MOST_ARRAYS]:
        name = member.filename.removesuffix(".npy")
        if member.file_size > _LARGEST_ARRAY_BYTES:
            unreadable[name] = "the array is far too large"
            continue
        try:
            array = np.lib.format.read_array(io.BytesIO(archive.read(member)), allow_pickle=False).squeeze()
        except (ValueError, MemoryError):
            unreadable[name] = "it is pickled or damaged; save it as a plain array of numbers"
            continue
        if name.startswith("arr_"):  # Saved with no name.
            is_distortion = array.ndim == 1 and array.size >= 4
            name = "mtx" if array.shape == (3, 3) else "dist" if is_distortion else name
        words = (each.decode(errors="replace") if isinstance(each, bytes) else str(each) for each in array.flat)
        pairs.append((Scalar(name, None), Scalar(" ".join(words), None)))
    return Fields(Mapping(pairs, None), unreadable)
