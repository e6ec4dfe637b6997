import platform
import sys
import sysconfig
import tarfile
import zipfile
from pathlib import Path

import pip
import pytest

from station.bundle.bundle import write_bundle
from station.bundle.own_wheel import pack_own_wheel, write_wheel
from station.bundle.wheels import WheelTarget

HERE = WheelTarget(platform.machine(), "{}.{}".format(*sys.version_info))


def small_wheel(folder, name, files):
    metadata = f"Metadata-Version: 2.1\nName: {name}\nVersion: 1\n".encode()
    return write_wheel(folder, f"{name}-1", files | {f"{name}-1.dist-info/METADATA": metadata})


def unpacked(folder, wheels, settings, robot="alpha", target=HERE):
    path = write_bundle(folder, robot, target, wheels, settings)
    with tarfile.open(path) as archive:
        archive.extractall(folder, filter="data")
    return folder / path.stem


@pytest.fixture(scope="session")
def wheels(tmp_path_factory):
    """Our real wheel and pip, made with no network. The requirements are borrowed from the tests' environment."""
    folder = tmp_path_factory.mktemp("wheels")
    site = Path(pip.__file__).parent.parent
    with zipfile.ZipFile(folder / "pip-1-py3-none-any.whl", "w") as wheel:
        for path in (site / "pip").rglob("*.*"):
            wheel.write(path, path.relative_to(site))
    small_wheel(folder, "borrowed", {"borrowed.pth": sysconfig.get_path("purelib").encode()})
    pack_own_wheel(folder)
    return sorted(folder.iterdir())
