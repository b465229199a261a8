"""Places that a function's own numbers point to.

No grid of probes finds a well of one metre on a site of ten kilometres. But its coordinates are written in the
function: in its code, its closure or its attributes. Every combination of such numbers is worth a probe.
"""

import functools
import itertools
import numbers
import types
from collections.abc import Iterator, Mapping

import numpy as np

from ratio_uq.core.model import Array
from ratio_uq.mesh.gis.raster import Raster

_DEPTH = 6  # of functions within functions and lists within lists
_LONGEST = 512  # a longer list or array is a table of values, not of places
_MOST_NUMBERS = 2**14  # ends the walk through a large object
_MOST_PLACES = 2**13  # keeps these probes fewer than the regular ones
_EXTREME_CELLS = 8  # of a raster, at each end of its range; one is enough to show that the levels miss them
_ANYWHERE = np.array([0.23, 0.52, 0.79])  # along an axis; several, since a domain need not fill its box
_ASIDE = 1e-9  # of the domain's size: a number may be the edge of a feature, so each side of it is tried


def landmarks(function: object, bounds: Array) -> Array:
    """Points (n, d) in the box `bounds`, (2, d)."""
    found = np.fromiter(itertools.islice(_numbers_in(function, _DEPTH, set()), _MOST_NUMBERS), float)
    dimension = bounds.shape[1]
    for tried in (np.append(found, -found), found):  # z = -30 is written in abs(z + 30)
        axes = [_coordinates(tried, low, high, dimension) for low, high in bounds.T]
        if np.prod([len(axis) for axis in axes]) <= _MOST_PLACES:
            places = np.array(list(itertools.product(*axes))).reshape(-1, dimension)
            break
    else:
        places = _listed(found, bounds)
    sides = np.array(list(itertools.product([-_ASIDE, _ASIDE], repeat=dimension))) * np.ptp(bounds, axis=0)
    return (places[:, None] + sides).reshape(-1, dimension)


def _coordinates(found: Array, low: float, high: float, dimension: int) -> Array:
    """Along one axis. A layer names only its depth, and a borehole all but that, so any place serves for the rest."""
    own = np.unique(found[(low <= found) & (found <= high)])
    return np.append(own, low + _ANYWHERE * (high - low)) if dimension == 3 or not len(own) else own


def _listed(found: Array, bounds: Array) -> Array:
    """A long list of places has the coordinates of each side by side. In 3D it may give them in plan."""
    places = np.lib.stride_tricks.sliding_window_view(found, bounds.shape[1])
    if bounds.shape[1] == 3:
        plan = np.lib.stride_tricks.sliding_window_view(found, 2)
        heights = _coordinates(found[:0], bounds[0, 2], bounds[1, 2], 3)
        places = np.vstack([places, *(np.insert(plan, 2, z, axis=1) for z in heights)])
    return places[((bounds[0] <= places) & (places <= bounds[1])).all(axis=1)]


def _numbers_in(item: object, depth: int, seen: set[int]) -> Iterator[float]:
    if isinstance(item, float | np.floating) or (
        isinstance(item, numbers.Integral) and abs(int(item)) < 2**63
    ):
        yield float(item)
    elif isinstance(item, Raster):
        yield from _extreme_cells(item).ravel().tolist()
    elif isinstance(item, np.ndarray):
        if item.dtype.kind in "iuf" and item.size <= _LONGEST:
            yield from item.ravel().tolist()
    elif depth and id(item) not in seen and not isinstance(item, type | types.ModuleType):
        seen.add(id(item))
        for part in _parts(item)[:_LONGEST]:
            yield from _numbers_in(part, depth - 1, seen)


def _extreme_cells(raster: Raster) -> Array:
    """The centres, (n, 2), of the cells with the lowest and the highest values, such as those that hold a well."""
    values = raster.values.ravel()
    count = min(_EXTREME_CELLS, values.size)
    chosen = [np.argpartition(sign * values, count - 1)[:count] for sign in (1, -1)]  # no data sorts last
    rows, columns = np.unravel_index(np.concatenate(chosen), raster.values.shape)
    return raster.corner + np.column_stack([columns + 0.5, len(raster.values) - rows - 0.5]) * raster.spacing


def _parts(item: object) -> list[object]:
    if isinstance(item, list | tuple):
        return list(item)
    if isinstance(item, Mapping):
        return list(item.values())
    if isinstance(item, types.CodeType):
        return list(item.co_consts)
    if isinstance(item, types.FunctionType):
        cells = [cell.cell_contents for cell in item.__closure__ or () if cell != types.CellType()]
        named = [item.__globals__.get(name) for name in item.__code__.co_names]
        return [item.__code__, item.__defaults__, item.__kwdefaults__, *cells, *named]
    if isinstance(item, types.MethodType):
        return [item.__func__, item.__self__]
    if isinstance(item, functools.partial):
        return [item.func, item.args, item.keywords]
    return list(getattr(item, "__dict__", {}).values())
