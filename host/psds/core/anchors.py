"""Where the fixed nodes stand."""

MAX_ANCHORS = 1024
MAX_COORDINATE_M = 1e8  # room for map grids such as UTM

Point = tuple[float, float, float]


class Anchors(dict[int, Point]):
    """Each anchor's x, y and z in metres, by address."""

    has_z = True  # False if the table gave no heights; every z is then 0
    origin: tuple[float, float] | None = None  # latitude and longitude of x = y = 0, if the table was in degrees
