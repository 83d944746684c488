"""Writing a file whole or not at all."""

import errno
import os
import secrets
import shutil
from pathlib import Path


def write_file(name: str | os.PathLike[str], content: bytes) -> None:
    """Write beside the file and rename, so that a full disk or a crash leaves an existing one as it was."""
    if os.path.exists(name) and not os.path.isfile(name):  # a pipe or a device cannot be replaced
        Path(name).write_bytes(content)
        return
    path = Path(name).resolve()  # a link stays a link
    draft = path.with_name(f".crmodels-{secrets.token_hex(8)}.tmp")
    try:
        if path.exists() and not os.access(path, os.W_OK):  # to rename would get round that
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        _write_draft(draft, content, like=path)
        draft.replace(path)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, os.fspath(name)) from None
    finally:
        if draft.exists():
            draft.unlink()


def _write_draft(draft: Path, content: bytes, like: Path) -> None:
    with draft.open("xb") as file:
        if like.exists():  # before anything is in it, since the rows may be confidential
            shutil.copymode(like, draft)
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
