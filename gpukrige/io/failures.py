"""What to say when the disk refuses."""

import errno
import os
import shutil
from pathlib import Path

from gpukrige.errors import KrigingError
from gpukrige.resources import size_text


def write_failure(
    name: object, error: Exception, *, verb: str = "write", resumable: bool = False
) -> KrigingError:
    then = "resume: the finished chunks are kept" if resumable else "run the job again"
    cause = getattr(error, "strerror", None) or error
    if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return KrigingError(f"There is no room for {name} ({cause}). Free some space, then {then}.")
    return KrigingError(
        f"Cannot {verb} {name} ({cause}). Check the path, the permissions and the free space, then {then}."
    )


def nearest_existing(path: Path) -> Path:
    return next(place for place in (path, *path.absolute().parents) if os.path.exists(place))


def check_room(path: Path, needed: float) -> None:
    free = shutil.disk_usage(nearest_existing(path)).free
    if needed > free:
        raise KrigingError(
            f"{path} needs at least {size_text(needed)}, and its disk has {size_text(free)} free. Choose a "
            "coarser resolution, smaller bounds or another disk."
        )
