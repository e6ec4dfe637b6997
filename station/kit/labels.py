"""How the kit names a marker's place."""

from pilotage.plan import Landmark

_COMPASS = ("east", "north-east", "north", "north-west", "west", "south-west", "south", "south-east")


def compass(facing_deg: float) -> str:
    return _COMPASS[round(facing_deg / 45) % 8]


def facing(facing_deg: float) -> str:
    return f"{round(facing_deg, 1) + 0:g}° {compass(facing_deg)}"


def metres(length_m: float) -> str:
    return f"{round(length_m, 3) + 0:.3f}"


def millimetres(length_m: float) -> str:
    return f"{round(1000 * length_m, 1):g} mm"


def mounting(facing_deg: float, on_post: bool) -> str:
    return f"post, {compass(facing_deg)} face" if on_post else "wall"


def ids_of(landmark: Landmark) -> str:
    ids = [marker.id for marker in landmark.markers]
    if len(ids) > 1 and ids == list(range(ids[0], ids[0] + len(ids))):
        return f"{ids[0]}\N{EN DASH}{ids[-1]}"
    return ",".join(map(str, ids))
