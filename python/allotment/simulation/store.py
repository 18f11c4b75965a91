"""A folder that keeps the finished runs of sweeps.

    allotment-store.json    the format's version, and the seed of sweeps that are given none
    KEY/DIGEST.json         a piece: the regret of some consecutive runs, at some horizons

KEY is a digest of all that decides a run's regret, but for its number. DIGEST is the SHA-256 of the
file. A piece is never changed, so writers need no lock, and one that a crash has damaged is known
by its name and played again.
"""

from __future__ import annotations

import hashlib
import json
import os
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from allotment._util.checks import seed_or_draw
from allotment._util.errors import InputError, InputTypeError

VERSION = 1
_HEADER = "allotment-store.json"
_DIGEST = "[0-9a-f]" * 64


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
            self.folder.mkdir(parents=True, exist_ok=True)
            _write_once(header, {"version": VERSION, "seed": seed_or_draw(None)})
        try:
            content = json.loads(header.read_bytes())
            _check_version(content, header)
            self.seed = seed_or_draw(int(content["seed"]))
        except (json.JSONDecodeError, UnicodeError, KeyError, TypeError):
            raise InputError(
                f"{header} is damaged: delete it, and give the seed of the stored runs as seed="
            ) from None

    def stored_keys(self) -> list[str]:
        return sorted(path.name for path in self.folder.glob(_DIGEST))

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
        draft = _draft_of(path)
        try:
            draft.write_bytes(data)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def _draft_of(path: Path) -> Path:
    return path.with_name(f".{secrets.token_hex(8)}.tmp")


def _write_once(path: Path, content: dict[str, Any]) -> None:
    """The file appears whole, and of several writers the first wins."""
    draft = _draft_of(path)
    try:
        with draft.open("w", encoding="utf-8") as file:
            file.write(json.dumps(content) + "\n")
            file.flush()
            os.fsync(file.fileno())
        try:
            os.link(draft, path)
        except OSError:
            if not path.exists():  # a file system without hard links
                draft.replace(path)
    finally:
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
    keys come from different problems, policies, settings or builds.
    """
    opened, records = Store(store, create=False), {}
    for key in opened.stored_keys():
        for case, first_run, horizons, regrets in opened.read(key):
            for run, row in enumerate(regrets, start=first_run):
                for horizon, regret in zip(horizons, row, strict=True):
                    place = *(case[n] for n in ("problem", "policy", "delay", "trials")), key
                    more = {"horizon": horizon, "run": run, "regret": regret, "key": key}
                    records[(*place, horizon, run)] = case | more
    return [records[place] for place in sorted(records)]
