"""A folder that keeps the finished runs of sweeps, laid out as `docs/formats.md` says.

Nothing is ever changed or removed, so writers cannot undo each other's work.
"""

import hashlib
import itertools
import json
import os
import secrets
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from allotment import _core
from allotment._util.checks import seed_or_draw
from allotment._util.errors import InputError, InputTypeError

VERSION = 1
_HEADER = "allotment-store.json"
_DIGEST = "[0-9a-f]" * 64
# So many digits of a digest keep a path within what Windows allows.
_SHORT = 24


class Piece(NamedTuple):
    """`regret` has a row a run and a column a horizon. `case` describes them for a reader."""

    case: dict[str, Any]
    first_run: int
    horizons: list[int]
    regret: list[list[float]]


class Store:
    def __init__(self, folder: str | os.PathLike[str], *, create: bool) -> None:
        if not isinstance(folder, str | os.PathLike):
            raise InputTypeError(f"store must be the path of a folder, not {folder!r:.60}")
        self.folder = Path(folder).expanduser().absolute()
        if self.folder.is_file():
            raise InputError(f"the store {folder} is a file: give a folder")
        header = self.folder / _HEADER
        if not header.exists():
            if not create:
                raise InputError(f"{folder} is not a store, as it has no {_HEADER}")
            _write_header(header)
        try:
            content = json.loads(header.read_bytes())
            _check_version(content, header)
            self.seed = seed_or_draw(int(content["seed"]))
        except (json.JSONDecodeError, UnicodeError, KeyError, TypeError):
            raise InputError(
                f"{header} is damaged: delete it, and give the seed of the stored runs as seed="
            ) from None

    def read(self, key: str) -> Iterator[Piece]:
        for path in sorted((self.folder / key).glob("*.json")):
            data = path.read_bytes()
            if hashlib.sha256(data).hexdigest() == path.stem:
                content = json.loads(data)
                _check_version(content, path)
                if content["key"] == key:
                    yield Piece(*(content[field] for field in Piece._fields))

    def write(self, key: str, piece: Piece) -> None:
        data = json.dumps({"version": VERSION, "key": key, **piece._asdict()}).encode()
        path = self.folder / key / f"{hashlib.sha256(data).hexdigest()}.json"
        path.parent.mkdir(exist_ok=True)
        _core.write_atomically(path, data, durable=False)

    def generation(self, policy: str, bits_by_case: Mapping[str, str]) -> int:
        """Note what a policy's probes gave, and give the generation of its runs that is trusted.

        A generation in which one case has given two results is over for good, for all its cases.
        """
        for generation in itertools.count():
            folder = self.folder / "probes" / f"{policy[:_SHORT]}-{generation}"
            folder.mkdir(parents=True, exist_ok=True)
            if _is_consistent(folder):
                for case, bits in bits_by_case.items():
                    if not (note := folder / f"{case[:_SHORT]}.{bits[:_SHORT]}").exists():
                        note.touch()
                if _is_consistent(folder):
                    break
        return generation


def _is_consistent(generation: Path) -> bool:
    cases = [note.stem for note in generation.iterdir()]
    return len(set(cases)) == len(cases)


def _write_header(header: Path) -> None:
    """Of several writers the first wins, so that all have one seed."""
    header.parent.mkdir(parents=True, exist_ok=True)
    draft = header.with_name(f".{secrets.token_hex(8)}.tmp")
    content = json.dumps({"version": VERSION, "seed": seed_or_draw(None)})
    _core.write_atomically(draft, f"{content}\n".encode(), durable=True)
    try:
        os.link(draft, header)
    except OSError:
        if not header.exists():  # a file system without hard links
            draft.replace(header)
    draft.unlink(missing_ok=True)


def _check_version(content: dict[str, Any], path: Path) -> None:
    if content["version"] > VERSION:
        raise InputError(
            f"{path} has the format version {content['version']}, and this release reads up to "
            f"{VERSION}: upgrade allotment, or use another store"
        )


def read_store(store: str | os.PathLike[str]) -> list[dict[str, Any]]:
    """Give every run that a store holds, whichever build played it, without playing any.

    The records are those of `sweep`, with the labels that it had when it played them, and with the
    keys delay, trials, used, build and key besides. Records with the same labels and different
    keys come from different problems, settings, builds or versions of a policy.
    """
    opened, records = Store(store, create=False), {}
    for key in (path.name for path in opened.folder.glob(_DIGEST)):
        for case, first_run, horizons, regrets in opened.read(key):
            for run, row in enumerate(regrets, start=first_run):
                for horizon, regret in zip(horizons, row, strict=True):
                    place = *(case[n] for n in ("problem", "policy", "delay", "trials")), key
                    more = {"horizon": horizon, "run": run, "regret": regret, "key": key}
                    records[(*place, horizon, run)] = case | more
    return [records[place] for place in sorted(records)]
