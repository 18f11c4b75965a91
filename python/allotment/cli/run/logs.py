"""A file for each command's output."""

from collections.abc import Iterable
from pathlib import Path

from allotment._util.errors import InputError


def empty_logs(folder: Path, names: Iterable[str]) -> dict[str, Path]:
    """Each name's file. None is emptied until all prove to be writable."""
    # No name holds a %, so no two come out the same.
    logs = {name: folder / f"{name.replace('/', '%2F')}.log" for name in names}
    folder.mkdir(parents=True, exist_ok=True)
    owners: dict[int, str] = {}
    for name, path in logs.items():
        path.open("ab").close()
        if (owner := owners.setdefault(path.stat().st_ino, name)) != name:
            raise InputError(f"{owner!r} and {name!r} would share the file {path}: rename one")
    for path in logs.values():
        path.write_bytes(b"")
    return logs
