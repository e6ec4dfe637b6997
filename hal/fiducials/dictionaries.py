"""Marker dictionaries: OpenCV's own, or one from a file."""

import os
import re

import cv2
import numpy as np

from hal.calibration.ros_opencv_files import Fields, read_fields
from pilotage.errors import InputError
from pilotage.markers import dictionary_name


def load_dictionary(name_or_path: str) -> cv2.aruco.Dictionary:
    try:
        return _predefined_dictionary(dictionary_name(name_or_path))
    except ValueError as error:
        if not re.search(r"[./]", name_or_path) and not os.access(name_or_path, os.F_OK):
            raise InputError(str(error)) from None
    try:
        return _custom_dictionary(read_fields(name_or_path))
    except ValueError as error:
        raise InputError(f"{name_or_path}: not an OpenCV marker dictionary: {error}") from None


def _predefined_dictionary(name: str) -> cv2.aruco.Dictionary:
    dictionary = cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, name))
    if name.startswith("DICT_APRILTAG"):
        # OpenCV 4.10 leaves this at zero. The name ends in the codes' Hamming distance.
        dictionary.maxCorrectionBits = (int(name.rpartition("h")[2]) - 1) // 2
    return dictionary


def _custom_dictionary(fields: Fields) -> cv2.aruco.Dictionary:
    count, side = fields.whole_number("nmarkers"), fields.whole_number("markersize")
    if count < 1 or side < 1:
        raise ValueError("nmarkers and markersize must be above zero")
    codes = []
    for index in range(count):
        bits = fields.text(f"marker_{index}")
        if len(bits) != side * side or set(bits) - {"0", "1"}:
            raise ValueError(f"marker_{index}: expected {side * side} digits, each 0 or 1")
        pattern = np.array([int(bit) for bit in bits], dtype=np.uint8).reshape(side, side)
        codes.append(cv2.aruco.Dictionary.getByteListFromBits(pattern))
    correctable_bits = fields.whole_number("maxcorrectionbits") if fields.find("maxcorrectionbits") else 0
    if not 0 <= correctable_bits < side * side:
        raise ValueError(f"maxCorrectionBits: expected 0 to {side * side - 1}")
    return cv2.aruco.Dictionary(np.concatenate(codes), side, correctable_bits)
