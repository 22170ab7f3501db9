"""Writing and reading files of results."""

import os
import pickle
import secrets
import shutil
from pathlib import Path
from typing import IO, Any

from sm_causal._version import VERSION
from sm_causal.core._errors import InputError
from sm_causal.core.storage import _stored
from sm_causal.core.storage._portable import PortablePickler, rebuild_zone

File = str | os.PathLike[str] | IO[bytes]


class _Call:
    """Pickles as a call of the function with a stable name."""

    def __init__(self, name: str, *arguments: Any) -> None:
        self.name, self.arguments = name, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return _stored.restore, (self.name, _stored.FORMAT_VERSION, self.arguments)


def after_header(header: None, results: Any) -> Any:
    """The whole file is one call of this, so the header is checked before anything else is read."""
    return results


def write(results: Any, target: File) -> None:
    """Save with a header. An earlier file is replaced only once the new one is whole."""
    if not isinstance(target, str | os.PathLike):
        PortablePickler(target, protocol=5).dump(_Call("File", _Call("Header", VERSION), results))
        return
    if os.path.exists(target) and not (os.path.isfile(target) and os.access(target, os.W_OK)):
        # A pipe or a device must not be replaced, and a read-only file must refuse.
        with open(target, "wb") as file:
            write(results, file)
        return
    path = Path(os.path.realpath(target))
    temporary = path.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with open(temporary, "xb") as file:
            write(results, file)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, temporary)
        os.replace(temporary, path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(target)) from None
    finally:
        temporary.unlink(missing_ok=True)


def read(source: File) -> Any:
    """Whatever the file holds, in any format."""
    if isinstance(source, str | os.PathLike):
        with open(source, "rb") as file:
            return read(file)
    reader = _Reader(source)
    try:
        return reader.load()
    except (pickle.UnpicklingError, EOFError) as error:
        raise InputError(f"The file is not a whole file of saved results ({error}).") from None
    except Exception as error:
        # Other bytes, read as a pickle, can fail in any way at all.
        if reader.ours or isinstance(error, OSError):
            raise
        raise InputError(
            "The file holds no saved results. load() reads only what save() wrote, from a path or a "
            "file opened in binary mode."
        ) from error


class _Reader(pickle.Unpickler):
    """Notes whether the file names this package, and reads pytz's zones without that library.

    Formats 1 and 2 name it if they were saved with pandas 2.
    """

    ours = False

    def find_class(self, module: str, name: str) -> Any:
        self.ours = self.ours or module.partition(".")[0] == "sm_causal"
        if module == "pytz" and name in _PYTZ:
            return _PYTZ[name]
        return super().find_class(module, name)


_PYTZ = {
    "_p": lambda zone, *offsets: rebuild_zone(zone),
    "_UTC": lambda: rebuild_zone("UTC"),
    "FixedOffset": lambda minutes: rebuild_zone(60 * minutes),
}
