"""Load a class from a user's file, and point at their line when it fails."""

import contextlib
import hashlib
import inspect
import logging
import os
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any, Self

from controller.errors import InputError
from controller.inputs.text_files import read_text
from device_drivers.schema import nearest

_log = logging.getLogger(__name__)

_lent_folders: list[Path] = []
"""On `sys.path` only for the sake of the last file that was loaded."""


def names_class_in_file(name: str) -> bool:
    """As "mine.py:Mine" does."""
    file, _, attribute = name.rpartition(":")
    return file.lower().endswith(".py") and attribute.isidentifier()


def class_in_file(path: Path, name: str, method: str) -> Callable[..., Any]:
    """If it is not there, the classes that have `method` are suggested."""
    names = vars(_run(path))
    if name not in names:
        classes = [key for key, found in names.items() if hasattr(found, method)]
        raise InputError(f"{path}: has no class {name!r}. {nearest(name, classes)}")
    if not callable(found := names[name]):
        raise InputError(f"{path}: {name} is not a class.")
    return found  # type: ignore[no-any-return]


def place_of(code: Any) -> tuple[str | None, str]:
    """The file of a class or function, and its first line in words."""
    try:
        file = inspect.getfile(inspect.unwrap(code))
    except (TypeError, OSError):
        return None, str(getattr(code, "__qualname__", code))
    try:
        return file, f"{file}, line {inspect.getsourcelines(code)[1]}"
    except (OSError, SyntaxError, ValueError):
        return file, file


class ReturningLine:
    """Around a call into `file`. Afterwards `where` is the line at which that returned."""

    def __init__(self, file: str | None, otherwise: str) -> None:
        self._file, self._otherwise = file, otherwise
        self._frame: FrameType | None = None

    def __enter__(self) -> Self:
        self._is_profiled = sys.getprofile() is not None
        if not self._is_profiled:
            sys.setprofile(self._catch_frame)
        return self

    def __exit__(self, *_: object) -> None:
        if not self._is_profiled:
            sys.setprofile(None)

    @property
    def where(self) -> str:
        """A frame that has ended still knows its last line."""
        return f"{self._file}, line {self._frame.f_lineno}" if self._frame else self._otherwise

    def _catch_frame(self, frame: FrameType, *_: object) -> None:
        if frame.f_code.co_filename == self._file:
            self._frame = frame
            sys.setprofile(None)


@contextlib.contextmanager
def blamed_on(file: str | None, otherwise: str) -> Iterator[None]:
    """Whatever the user's code raises becomes an InputError that names its last line in `file`."""
    try:
        yield
    except InputError:
        raise
    except BaseException as error:
        on_main_thread = threading.current_thread() is threading.main_thread()
        if isinstance(error, KeyboardInterrupt) and on_main_thread:
            raise  # It may be a real Ctrl-C.
        _log.debug("The user's code failed", exc_info=True)
        frames = [
            (frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)
        ]
        places, what = [frame for frame in frames if frame[0] == file], str(error)
        if isinstance(error, SyntaxError) and error.filename and error.lineno:
            places, what = [(error.filename, error.lineno)], error.msg
        elif file is None and "importlib" not in frames[-1][0]:
            places, otherwise = [], "{}: {}, line {}".format(otherwise, *frames[-1])
        where = "{}, line {}".format(*places[-1]) if places else otherwise
        raise InputError(f"{where}: {type(error).__name__}: {what}".removesuffix(": ")) from error


def _run(path: Path) -> ModuleType:
    """Read afresh each time, so that an edit counts. It can import the files beside it."""
    text, path = read_text(path, 2**24), path.resolve()
    module = ModuleType(f"thermofleet_users_{hashlib.sha256(bytes(path)).hexdigest()[:8]}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    _import_from(path.parent)
    with blamed_on(str(path), str(path)):
        exec(compile(text, path, "exec"), vars(module))
    return module


def _import_from(folder: Path) -> None:
    """Two files may have helpers of the same name, so the last one's are forgotten."""
    while _lent_folders:
        last = _lent_folders.pop()
        sys.path[:] = [entry for entry in sys.path if entry != str(last)]
        for name, module in list(sys.modules.items()):
            home, file = (
                last / name.partition(".")[0],
                getattr(module, "__dict__", {}).get("__file__") or "",
            )
            if file == f"{home}.py" or file.startswith(f"{home}{os.sep}"):
                del sys.modules[name]
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
        _lent_folders.append(folder)
