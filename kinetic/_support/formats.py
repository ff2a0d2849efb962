"""The format version that everything stored carries."""

import json
from pathlib import Path
from typing import Any

from kinetic.errors import StorageError


def check_version(path: Path, found: Any, supported: int) -> None:
    """Refuse what a later release wrote, or what has no version at all."""
    if not str(found).isdecimal() or int(found) < 1:
        raise StorageError(
            f"'{path}' has no valid format_version, so it is damaged or not from kinetic; "
            "restore it from a copy, or make it again"
        )
    if int(found) > supported:
        raise StorageError(
            f"'{path}' has format_version {found}, newer than the {supported} that this release "
            "reads; upgrade kinetic-ap"
        )


def damaged(path: Path, cause: object) -> StorageError:
    return StorageError(f"'{path}' is damaged ({cause}); restore it from a copy, or make it again")


def read_json(path: Path, supported: int) -> dict[str, Any]:
    """A JSON object whose `format_version` is at most `supported`."""
    try:
        stored = path.read_bytes()
    except OSError as error:
        raise damaged(path, error) from None
    return parse_json(path, stored, supported)


def parse_json(path: Path, stored: bytes, supported: int) -> dict[str, Any]:
    """As `read_json`, for the bytes that were read from `path`."""
    try:
        content = json.loads(stored)
    except ValueError as error:
        raise damaged(path, error) from None
    if not isinstance(content, dict):
        raise damaged(path, "it holds no JSON object")
    check_version(path, content.get("format_version"), supported)
    return content
