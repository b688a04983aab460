"""The three ways in which the package speaks: errors, warnings and notices."""

import difflib
import importlib
import logging
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import FrameType, ModuleType

from gpukrige.redaction import redacted

logger = logging.getLogger("gpukrige")
_quiet = ContextVar("quiet", default=False)


class KrigingError(ValueError):
    """Bad input. The message names the cause and the remedy.

    >>> try:
    ...     gk.Spherical(psill=1, range=-5)
    ... except gk.KrigingError as error:
    ...     print(error)
    The range of Spherical must be a positive number, not -5.
    """

    def __init__(self, *arguments: object) -> None:
        super().__init__(*(redacted(each) if isinstance(each, str) else each for each in arguments))


class FileError(OSError, KrigingError):  # In the other order, Dask's workers could not unpickle it.
    """A file or a store cannot be read or written. This is a `KrigingError` and an `OSError`.

    The operating system's own error, if there was one, is in `__cause__`.

    >>> try:
    ...     gk.Variogram.load("no-such-model.json")
    ... except OSError as error:
    ...     print(isinstance(error, gk.FileError))
    True
    """

    __init__ = KrigingError.__init__

    def __str__(self) -> str:
        """The message alone, which OSError would replace by an error number once it has been pickled."""
        return BaseException.__str__(self)


class MissingFileError(FileError, FileNotFoundError):
    """An input does not exist. This is a `FileError` and a `FileNotFoundError`.

    >>> try:
    ...     gk.read_samples("no-such-table.csv")
    ... except FileNotFoundError as error:
    ...     print(isinstance(error, gk.MissingFileError))
    True
    """


class MissingPackageError(KrigingError, ImportError):
    """An optional package is not installed. This is a `KrigingError` and an `ImportError`.

    The message gives the command that installs the package.

    >>> issubclass(gk.MissingPackageError, ImportError)
    True
    """


class KrigingWarning(UserWarning):
    """Something was dropped, merged or looks wrong, and the work went on.

    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=gk.KrigingWarning):
    ...     len(gk.Samples([0, 0, 1], [1, 3, 5]))
    2
    """


def read_error(message: str, cause: BaseException) -> FileError:
    """The error for a file that could not be read because of `cause`."""
    if isinstance(cause, FileNotFoundError):
        return MissingFileError(message)
    return FileError(message)


def warn(message: str) -> None:
    """Issue a KrigingWarning that points at the caller's own line."""
    if _quiet.get():
        return
    package = str(Path(__file__).parent)
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(redacted(message), KrigingWarning, stacklevel=level)


def notice(message: str) -> None:
    """Say what was read or chosen, on the `gpukrige` logger."""
    if not _quiet.get():
        logger.info("%s", redacted(message))


@contextmanager
def quietly() -> Iterator[None]:
    """Hold back this thread's warnings and notices, while it repeats work that has spoken already."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


def suggestion(word: object, choices: Iterable[object]) -> str:
    """A sentence that offers the nearest of `choices`, or all of them."""
    names = {str(choice).lower(): str(choice) for choice in choices}
    close = difflib.get_close_matches(str(word).lower(), names, n=1)
    return f"Did you mean {names[close[0]]!r}?" if close else f"Choose from: {', '.join(names.values())}."


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which command installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingPackageError(
            f"{purpose} needs {module}. Install it with: pip install 'gpukrige[{extra}]'"
        ) from error
