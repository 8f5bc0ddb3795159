"""What a row of data is: an angle, a vector, an axis or a pair of angles. None of it is public.

A space knows its distances and its uniform law, and can integrate and draw from any density on it.
"""

from circjax._shared.errors import DataError
from circjax.spaces import _arcs as arcs
from circjax.spaces._circle import Circle, snapped
from circjax.spaces._space import Mesh, Space, gauss_nodes, log_mean
from circjax.spaces._sphere import Sphere
from circjax.spaces._torus import Torus

CIRCLE, SPHERE, AXES, TORUS = Circle(), Sphere(), Sphere(axial=True), Torus()


def as_space(name: object) -> Space:
    """The space that a `space=` option names."""
    known: dict[object, Space] = {space.name: space for space in (CIRCLE, SPHERE, AXES, TORUS)}
    if not isinstance(name, str) or name not in known:
        raise DataError(f"space must be one of {', '.join(map(repr, known))}, not {name!r}")
    return known[name]
