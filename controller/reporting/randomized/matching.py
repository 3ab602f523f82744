"""Find each home's meter in the utility's files."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from controller.errors import InputError
from controller.inputs.meters.homes import HomeLoads, on_one_grid, read_each_meter
from controller.inputs.meters.ids import read_meter_ids
from controller.inputs.times.timeline import ReadOptions

_MOST_NAMED = 10


@dataclass(frozen=True)
class MeterFiles:
    """The utility's files, and how to read them. `ids` is a list of each home's meter."""

    paths: Sequence[Path]
    ids: Path | None
    options: ReadOptions


@dataclass(frozen=True)
class MatchedMeters:
    """`ids` and the rows of `loads` are those of the homes of `names`."""

    names: list[str]
    ids: list[str | None]
    loads: HomeLoads
    meters_without_home: list[str]
    notes: list[str]

    @property
    def homes_without_meter(self) -> list[str]:
        return [name for name, meter in zip(self.names, self.ids, strict=True) if meter is None]


def as_paths(files: str | Path | Sequence[str | Path]) -> list[Path]:
    paths = [Path(files)] if isinstance(files, str | Path) else list(map(Path, files))
    if not paths:
        raise InputError("meters: it names no file. Give the utility's interval file.")
    return paths


def match_meters(files: MeterFiles, names: list[str]) -> MatchedMeters:
    """A home that the list of ids does not have is looked for by its name."""
    read = read_each_meter(files.paths, files.options)
    listed = read_meter_ids(files.ids) if files.ids else {}
    homes = dict(zip(listed, _found(list(listed), names), strict=True))
    wanted = {homes[name]: meter for name, meter in listed.items()}
    ids = _found([wanted.get(name, name) for name in names], read.meters)
    if not any(ids):
        remedy = "Give meter_ids (--meter-ids) a table with the columns name and meter."
        if files.ids:
            remedy = f"Write the meters in {files.ids} as they are in this file."
        raise InputError(
            f"{files.paths[0]}: none of its meters ({some(list(read.meters))}) is that of a home "
            f"({some([wanted.get(name, name) for name in names])}). {remedy}"
        )
    for meter, count in Counter(filter(None, ids)).items():
        if count > 1:
            sharing = [name for name, found in zip(names, ids, strict=True) if found == meter]
            raise InputError(
                f"{files.ids or files.paths[0]}: {some(sharing)} share the meter {meter!r}, but "
                "each home needs its own. Leave them all out, or correct the list."
            )
    unused = sorted(read.meters.keys() - set(ids))
    unknown = [name for name in listed if homes[name] is None]
    notes = [f"No home in the log is called {', '.join(unknown)}."] if unknown else []
    loads = on_one_grid([read.meters[meter] if meter else [] for meter in ids], files.paths[0])
    return MatchedMeters(names, ids, loads, unused, [*notes, *read.notes])


def some(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def _found(wanted: Sequence[str], among: Collection[str]) -> list[str | None]:
    """Each as it is written, or else as a spreadsheet may have changed it, if that is clear."""
    exact, rivals = set(among), Counter(map(_plainly, wanted))
    alike: dict[str, list[str]] = {}
    for name in among:
        alike.setdefault(_plainly(name), []).append(name)
    found: list[str | None] = []
    for name in wanted:
        candidates = alike.get(_plainly(name), [])
        if name in exact:
            found.append(name)
        elif len(candidates) == 1 and rivals[_plainly(name)] == 1:
            found.append(candidates[0])
        else:
            found.append(None)
    return found


def _plainly(name: str) -> str:
    """Without case, a leading apostrophe, or a number's leading zeros."""
    plain = unicodedata.normalize("NFC", name).casefold().lstrip("'")
    return re.sub(r"^0*(\d+)(\.0)?$", r"\1", plain)
