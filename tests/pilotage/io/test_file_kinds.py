import gzip
import io

import cv2
import numpy as np
import pytest

from pilotage import InputError, load_mission, load_plan
from pilotage.io.typed_reader import load_table
from pilotage.mission import Target
from pilotage.plan import save_plan
from tests.sim.plans import make_plan


def picture(suffix):
    return cv2.imencode(suffix, np.full((4, 4), 65, np.uint8))[1].tobytes()


def arrays():
    np.savez(file := io.BytesIO(), mtx=np.eye(3))
    return file.getvalue()


@pytest.mark.parametrize("load", [load_mission, load_plan, lambda path: load_table(path, Target)])
@pytest.mark.parametrize(
    ("content", "kind"),
    [
        *((picture(suffix), "picture") for suffix in (".png", ".jpg", ".pgm", ".bmp", ".tiff")),
        (b"%PDF-1.7\n", "PDF document"),
        (gzip.compress(b"robots: []"), "an archive"),
        (arrays(), "NumPy archive"),
        (bytes(range(1, 256)), "binary data"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_is_not_text_is_named_whatever_it_is_called(tmp_path, load, content, kind):
    (tmp_path / "given.yaml").write_bytes(content)
    with pytest.raises(InputError, match=f"{kind}, not a"):
        load(tmp_path / "given.yaml")


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("image: floor.pgm\nresolution: 0.05", "a ROS map"),
        ("image_width: 640\ncamera_matrix: {data: []}", "a camera calibration"),
        ("name,x,y\na,1,1", "a table"),
    ],
)
def test_another_document_is_named(tmp_path, text, kind):
    (tmp_path / "given").write_text(text)
    with pytest.raises(InputError, match=f"is {kind}, not a mission"):
        load_mission(tmp_path / "given")


def test_a_plan_given_as_a_mission_is_named(tmp_path):
    save_plan(make_plan({"alpha": [(0, 0), (1, 0)]}), tmp_path / "plan.json")
    with pytest.raises(InputError, match="is a plan, not a mission"):
        load_mission(tmp_path / "plan.json")
