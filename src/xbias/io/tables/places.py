"""The names and positions of stations: in columns, above the table, or in a table of their own.

``place_columns`` finds the columns that say where, and ``read_places`` reads them. ``stated_above``
does both for the lines above a table, and ``look_up`` for a table of stations.
"""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from xbias.cf.axes import USUAL_NAMES
from xbias.cf.labels import listing, plain_label
from xbias.errors import XbiasError
from xbias.io.tables.legend import places_above
from xbias.io.tables.numbers import MISSING, read_numbers, with_plain_signs
from xbias.io.tables.table import Header, Table, find_column, holds_figures
from xbias.io.tables.vocabulary import HEMISPHERES, PLACE_NAMES, column_key, folded

#: "lat", "lon", "elevation", "station_name" and "station_id", where they are known, by station.
Places = dict[str, np.ndarray]

_NUMBER = r"(\d+(?:\.\d+)?)"
#: Spaces, colons, and the signs for degrees, minutes and seconds with their stand-ins.
_SEPARATOR = r"[\s:°ºod'\u2032\"\u2033]+"
_CLOSING_SIGNS = r"[\s°º'\u2032\"\u2033]*"
#: A sign and degrees, then perhaps minutes and seconds: -56:30:00 or 56° 30'.
_ANGLE = re.compile(
    rf"([-+]?)\s*{_NUMBER}(?:{_SEPARATOR}{_NUMBER})?(?:{_SEPARATOR}{_NUMBER})?{_CLOSING_SIGNS}"
)
#: Degrees, minutes and seconds with nothing between, as in 563000N.
_RUN_TOGETHER = re.compile(r"(\d{2,3})(\d\d)(\d\d)")
_FOOT = 0.3048


def place_columns(table: Table) -> dict[str, int]:
    """Find the columns that say where, by role. "station" is the one that labels the stations."""
    found = {role: table.find(names) for role, names in PLACE_NAMES.items()}
    name = found["station_name"]
    if name is not None and _is_series_of_a_station(table, name):
        found = {role: None if at == name else at for role, at in found.items()}
    label, name = found["station"], found["station_name"]
    if label is not None and name is not None and _lists_blended_stations(table, label):
        label = found["station"] = name
    # The column of labels has no second role.
    return {
        role: at
        for role, at in found.items()
        if at is not None and (role == "station" or at != label)
    }


def _is_series_of_a_station(table: Table, column: int) -> bool:
    """Tell a column of values from one of names: Nome is Portuguese for name, and a town."""
    is_foreign = column_key(table.header[column]) not in USUAL_NAMES["station"]
    return is_foreign and holds_figures(table.distinct(column)[0])


def _lists_blended_stations(table: Table, column: int) -> bool:
    """A series that was blended from several stations lists them, which makes a poor label."""
    return table.header[column].lower() == "stations" and "," in "".join(table.distinct(column)[0])


def distinct_stations(labels: list[str]) -> tuple[list[str], np.ndarray]:
    """List each station once, as first spelt, and give the position of every label among them."""
    first: dict[str, tuple[int, str]] = {}
    found = [first.setdefault(plain_label(label), (len(first), label))[0] for label in labels]
    return [label for _, label in first.values()], np.array(found)


def read_places(table: Table, columns: dict[str, int]) -> Places:
    """Read the position and names in each row."""
    places = {}
    for role, column in columns.items():
        if role in ("lat", "lon"):
            places[role] = _angles(table, column, role)
        elif role == "elevation":
            in_feet = re.search(r"[\W_](?:ft|feet)\b", table.header[column].lower())
            heights = read_numbers(table, [column], _height)[:, 0]
            places[role] = heights * _FOOT if in_feet else heights
        elif role != "station":
            places[role] = table.column(column)
    return places


def _height(text: str) -> float | None:
    found = re.fullmatch(r"(-?\d+(?:\.\d\d?)?) ?(m|ft|feet)", text.lower())
    return float(found[1]) * (1 if found[2] == "m" else _FOOT) if found else None


def _angles(table: Table, column: int, role: str) -> np.ndarray:
    texts, index = table.distinct(column)
    # "Longitude (W)" counts west, unless its signs show otherwise.
    side = re.search(r"[(\[](?:°|deg\w*)?[ _]?([a-z]+)[)\]]", folded(table.header[column]))
    counts_back = side and HEMISPHERES.get(side[1]) == -1 and not any("-" in t for t in texts)
    angles = []
    for text in texts:
        angle = _angle(text, -1 if counts_back else 1)
        if angle is None or abs(angle) > (90 if role == "lat" else 360):
            raise XbiasError(
                f"{table.place(text, column)}: {role} is {text[:40]!r}. Give it in decimal "
                "degrees, or like 56:30:00N."
            )
        angles.append(angle)
    return np.array(angles)[index]


def _angle(text: str, sign: int) -> float | None:
    """Read decimal degrees, or degrees, minutes and seconds, with a sign or a hemisphere."""
    # No angle reaches a thousand, so a comma can only mark decimals.
    plain = with_plain_signs(text).replace(",", ".").lower()
    if plain in MISSING or re.fullmatch(r"-9{3,}(?:\.[09]*)?", plain):
        return np.nan
    with suppress(ValueError):
        return sign * float(plain)
    if side := re.search(r"^[a-z]+|[a-z]+$", plain):
        if side[0] not in HEMISPHERES:
            return None
        sign, plain = HEMISPHERES[side[0]], plain.replace(side[0], "", 1).strip()
        if packed := _RUN_TOGETHER.fullmatch(plain):
            plain = ":".join(packed.groups())
    if not (found := _ANGLE.fullmatch(plain)):
        return None
    degrees, minutes, seconds = (float(part or 0) for part in found.groups()[1:])
    if max(minutes, seconds) > 60:
        return None
    return (-1 if found[1] == "-" else sign) * (degrees + minutes / 60 + seconds / 3600)


def stated_above(table: Table, labels: list[str]) -> Places:
    """Read what the lines above a table say of its stations. What is unclear is left out."""
    places: Places = {}
    for stated in places_above(table):
        columns = place_columns(stated)
        can_be_matched = labels != [""] and "station" in columns
        needs_matching = len(stated.lines) + len(labels) > 2  # One row for one station does not.
        with suppress(XbiasError):
            if can_be_matched and needs_matching:
                places |= look_up(stated, labels, "")
            elif len(labels) == 1:
                # A station that has moved lists its present position last.
                last = stated.rows(np.array([-1]))
                places |= read_places(last, columns)
                if (label := columns.get("station")) is not None:
                    is_name = label == stated.find(PLACE_NAMES["station_name"])
                    places["station_name" if is_name else "station_id"] = last.column(label)
    if ("lat" in places) != ("lon" in places):
        return {role: values for role, values in places.items() if role not in ("lat", "lon")}
    return places


def stations_header(rows: list[list[str]]) -> Header | None:
    """Find the header of a table of stations."""
    found = None
    for at, row in enumerate(rows):
        if sum(map(bool, row)) > 1 and find_column(row, PLACE_NAMES["station"]) is not None:
            header = Header([_as_elevation(name) for name in row], at, at + 1)
            if find_column(row, PLACE_NAMES["lat"]) is not None:
                return header
            # A legend names the columns too, but the rows under its lines are of other widths.
            if found is None and all(len(each) == len(row) for each in rows[at:]):
                found = header
    return found


def _as_elevation(heading: str) -> str:
    """Among stations, a height is theirs; among records, it may be that of a river."""
    return re.sub(r"^(?:height|höhe|hoehe|hoogte|høyde|quota)\b", "elevation", heading, flags=re.I)


def look_up(table: Table, labels: list[str], source: str | Path) -> Places:
    """Find stations by id or name in a table of stations, and read their rows alone."""
    columns = place_columns(table)
    if ("lat" in columns) != ("lon" in columns) or len(columns) < 2:
        raise XbiasError(
            f"{table.path} has the columns {listing(table.header)}. It needs id, lat and lon, and "
            "may have elevation and name."
        )
    rows: dict[str, set[int]] = {}
    for role in columns.keys() & {"station", "station_id", "station_name"}:
        for row, key in enumerate(table.column(columns[role])):
            rows.setdefault(plain_label(key), set()).add(row)
    found = [sorted(rows.get(plain_label(label), [])) for label in labels]
    if absent := [label for label, at in zip(labels, found, strict=True) if not at]:
        raise XbiasError(
            f"{table.path} lacks stations of {source}: {listing(absent)}. Add their rows."
        )
    for label, at in zip(labels, found, strict=True):
        told = read_places(table.rows(np.array(at)), columns).values() if at[1:] else []
        if any(len(set(map(str, values))) > 1 for values in told):
            raise XbiasError(
                f"{table.path} has station {label!r} on lines {listing(table.lines[at])}. Keep one."
            )
    return read_places(table.rows(np.array([at[0] for at in found])), columns)
