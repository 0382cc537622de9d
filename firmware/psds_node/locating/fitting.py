"""Least squares for a point, from its distances to anchors. Everything is in metres from the anchors' centre.

    measured = |point - anchor| + offset

Ranging has no offset. A tag that only listens measures differences, so all its distances share an unknown one.
"""

from math import sqrt

from micropython import const

if False:  # for the type checker
    Vector = tuple[float, float, float]
    Measured = tuple[float, float, float, float]  # an anchor and its distance
    Row = tuple[float, float, float, float]  # how a distance changes with x, y and z, and its residual
    Symmetric = tuple[float, float, float, float, float, float]  # xx, yy, zz, xy, xz, yz

_MAX_STEPS = const(12)
_SETTLED_M2 = 1e-4  # the next step would be far below a millimetre
_DAMPING = 1e-4  # keeps the equations solvable in a direction that no anchor tells of


class Fit:
    """The equations at one point. With `flat` its z is given, and with `differences` there is an offset."""

    def __init__(self, measured: "list[Measured]", point: "Vector", flat: bool, differences: bool) -> None:
        x, y, z = self.point = point
        self.rows: list[Row] = []
        for ax, ay, az, distance in measured:
            dx, dy, dz = x - ax, y - ay, z - az
            length = sqrt(dx * dx + dy * dy + dz * dz) or 1e-3
            self.rows.append((dx / length, dy / length, 0.0 if flat else dz / length, distance - length))
        if differences:  # the best offset is the mean residual, so subtracting the means removes it
            mx, my, mz, offset = (sum(column) / len(measured) for column in zip(*self.rows))
            self.rows = [(u - mx, v - my, w - mz, residual - offset) for u, v, w, residual in self.rows]
        xx = yy = zz = _DAMPING
        xy = xz = yz = gx = gy = gz = squares = 0.0
        for u, v, w, residual in self.rows:
            xx += u * u
            yy += v * v
            xy += u * v
            gx += u * residual
            gy += v * residual
            squares += residual * residual
            if not flat:
                zz += w * w
                xz += u * w
                yz += v * w
                gz += w * residual
        self.squares_m2 = squares
        # The point's covariance, over the variance of one distance.
        self.spread = _inverse((xx, yy, zz, xy, xz, yz))
        self.dilution = sum(self.spread[: 2 if flat else 3])
        self.step = times(self.spread, (gx, gy, gz))


def descend(measured: "list[Measured]", fit: Fit, flat: bool, differences: bool) -> Fit:
    """Gauss-Newton steps from this fit to the nearest best one. A step that makes it worse is shortened."""
    share = 1.0
    for _ in range(_MAX_STEPS):
        if dot(fit.step, fit.step) * share * share < _SETTLED_M2:
            fit.point = moved(fit.point, fit.step, share)
            break
        tried = Fit(measured, moved(fit.point, fit.step, share), flat, differences)
        if tried.squares_m2 < fit.squares_m2:
            fit, share = tried, min(2 * share, 1.0)
        else:
            share /= 4
    return fit


def mirror_plane(measured: "list[Measured]", flat: bool) -> "tuple[Vector, Vector]":
    """A point and the unit normal of the plane nearest to all anchors. With `flat` the plane is upright."""
    cx, cy, cz, _ = (sum(column) / len(measured) for column in zip(*measured))
    xx = yy = zz = xy = xz = yz = 0.0
    for x, y, z, _ in measured:
        x, y, z = x - cx, y - cy, z - cz
        xx, yy, xy = xx + x * x, yy + y * y, xy + x * y
        if not flat:
            zz, xz, yz = zz + z * z, xz + x * z, yz + y * z
    size = xx + yy + zz + 1e-3
    floor = size * 1e-4
    # The direction in which the anchors spread least is the one that the inverse stretches most.
    inverse = _inverse((xx + floor, yy + floor, size if flat else zz + floor, xy, xz, yz))
    longest = max(inverse[:3])
    normal = (float(inverse[0] == longest), float(inverse[1] == longest > inverse[0]), float(inverse[2] == longest))
    for _ in range(2):
        normal = times(inverse, normal)
    return (cx, cy, cz), moved((0.0, 0.0, 0.0), normal, 1 / sqrt(dot(normal, normal)))


def dot(a: "Vector", b: "Vector") -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def moved(point: "Vector", direction: "Vector", by: float) -> "Vector":
    return point[0] + by * direction[0], point[1] + by * direction[1], point[2] + by * direction[2]


def times(matrix: "Symmetric", vector: "Vector") -> "Vector":
    xx, yy, zz, xy, xz, yz = matrix
    x, y, z = vector
    return xx * x + xy * y + xz * z, xy * x + yy * y + yz * z, xz * x + yz * y + zz * z


def _inverse(matrix: "Symmetric") -> "Symmetric":
    """By an LDL factorisation, which keeps more of a single-precision float's digits than determinants do."""
    xx, yy, zz, xy, xz, yz = matrix
    a, b = xy / xx, xz / xx
    yy, yz = max(yy - a * xy, _DAMPING), yz - a * xz
    c = yz / yy
    last = 1 / max(zz - b * xz - c * yz, _DAMPING)
    d = a * c - b
    return 1 / xx + a * a / yy + d * d * last, 1 / yy + c * c * last, last, -a / yy - c * d * last, d * last, -c * last
