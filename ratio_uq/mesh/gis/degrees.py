"""Refuse longitude and latitude. A degree east is shorter than one north, so the flow would be wrong."""

import re
import warnings
from pathlib import Path

import numpy as np

from ratio_uq.core.model import Array
from ratio_uq.runtime.text import read_text

_REMEDY = "Project the data to a system in metres or feet, such as UTM"
# EPSG keeps the codes from 4000 to 4999 for geographic systems, but has let a few projected ones in. These are
# the usual geographic ones; the others are caught by their coordinates.
_GEOGRAPHIC = re.compile(
    r"CRS:*(84|83|27)|EPSG\D.*\b(4326|4258|4269|4267|4283|4230|4277|4490|4674|4979)$", re.I
)
_GEOGRAPHIC_WKT = re.compile(r"\s*(GEOGCS|GEOGCRS|GEODCRS|Projection\s+GEOGRAPHIC)", re.I)
_PROJECTED_WKT = re.compile(r"\s*(PROJCS|PROJCRS|LOCAL_CS|ENGCRS)", re.I)
_WEB_MERCATOR = re.compile(r"(Web|Pseudo)[ _-]Mercator|^[^\[]*\b(3857|900913|102100)$", re.I)
# A local grid starts near its own origin. A site in degrees is small against its distance from 0° N, 0° E.
_LARGEST_SHARE = 0.15


def named_system_is_geographic(name: str) -> bool | None:
    """For a name such as "EPSG:4326". None if the name does not tell."""
    warn_of_web_mercator(name.strip(), "a GeoJSON layer")
    return True if _GEOGRAPHIC.search(name.strip()) else None


def projection_file_is_geographic(path: Path) -> bool | None:
    """By the .prj file beside `path`. None if there is none, or it does not tell."""
    for beside in (path.with_suffix(".prj"), path.with_suffix(".PRJ")):
        if beside.is_file():
            text = read_text(beside, 2**20)
            warn_of_web_mercator(text, str(path))
            return True if _GEOGRAPHIC_WKT.match(text) else False if _PROJECTED_WKT.match(text) else None
    return None


def warn_of_web_mercator(system: str, label: str) -> None:
    """A GIS project takes this system from its background map. Its unit is called a metre, but is none."""
    if _WEB_MERCATOR.search(system):
        warnings.warn(
            f"{label} is in Web Mercator, whose lengths are too large by 1 / cos(latitude): at 45° by 41%, and "
            "areas by 100%. Project the data to a local system, such as UTM",
            stacklevel=1,
        )


def refuse_degrees(bounds: Array, geographic: bool | None, planar: bool, size: float = 0.0) -> None:
    """`bounds` is (2, 2), `geographic` what the file declares, and `planar` the user's word against both.

    `size` is a length in the units that the user has in mind.
    """
    if planar or geographic is False:
        return
    (west, south), (east, north) = bounds
    span = f"x from {west:.9g} to {east:.9g}, y from {south:.9g} to {north:.9g}"
    if west < -180 or east > 360 or south < -90 or north > 90:
        return  # lengths, whatever the label: programs write the default of GeoJSON without asking
    if geographic:
        raise ValueError(f"its coordinates are degrees of longitude and latitude ({span}). {_REMEDY}")
    extent = np.ptp(bounds, axis=0).max()
    if extent < _LARGEST_SHARE * min(np.abs(bounds).max(), 90) or size > 10 * extent:
        raise ValueError(
            f"its coordinates look like degrees of longitude and latitude ({span}). {_REMEDY}. "
            "If they are lengths, set planar to true"
        )
