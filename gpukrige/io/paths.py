"""The path or URL of an output: how messages show it, and the checks that files and stores share."""

import os
import re
import shutil
from pathlib import Path

from gpukrige.errors import KrigingError
from gpukrige.resources import size_text

_URL_SECRETS = re.compile(r"(?<=://)[^/\s]*@|\?[^\s'\"]*")


def without_url_secrets(text: str) -> str:
    """The text without the user, password and query of any URL in it."""
    return _URL_SECRETS.sub("", text)


def is_url(place: object) -> bool:
    return isinstance(place, str) and "://" in place


def shown(place: object) -> str:
    """A path, or a URL without its user, password and query."""
    return without_url_secrets(str(place)) if is_url(place) else str(place)


def _nearest_existing(path: Path) -> Path:
    return next(place for place in (path, *path.absolute().parents) if os.path.exists(place))


def check_room(path: Path, needed: float) -> None:
    free = shutil.disk_usage(_nearest_existing(path)).free
    if needed > free:
        raise KrigingError(
            f"{path} needs at least {size_text(needed)}, and its disk has {size_text(free)} free. Choose a "
            "coarser resolution, smaller bounds or another disk."
        )


def check_switch(value: object, name: str) -> None:
    if value not in (True, False):
        raise KrigingError(f"{name} must be True or False, not {value!r}.")


def check_folder(folder: Path, output: object) -> None:
    existing = _nearest_existing(folder)
    if not existing.is_dir():
        raise KrigingError(f"Cannot write {output}, because {existing} is a file. Choose another name.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise KrigingError(f"Cannot write {output}, because {existing} is read-only. Choose another folder.")
