"""All that differs between Windows and the other systems: locks, signals, files and folders."""

import contextlib
import errno
import hashlib
import os
import signal
import socket
import struct
import sys
import threading
import time
from pathlib import Path
from typing import IO, BinaryIO

_TRIES, _SECONDS_BETWEEN_TRIES = 20, 0.05
_HAS_ABSTRACT_SOCKETS = sys.platform == "linux"
TERMINAL_SIGNALS: tuple[signal.Signals, ...]
BACKGROUND_READ_SIGNALS: tuple[signal.Signals, ...]

if sys.platform == "win32":
    import msvcrt

    STOP_SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGBREAK
    TERMINAL_SIGNALS = BACKGROUND_READ_SIGNALS = ()
    NO_LINGER = struct.pack("HH", 1, 0)  # for SO_LINGER
    RENAMES_OPEN_FILES = False
    _LOCK_FOLDER = os.environ.get("PROGRAMDATA", "C:/ProgramData")  # the same for every user
    _FAR_PAST_THE_END = 2**40  # a locked byte can be neither read nor written
    _seeking = threading.Lock()

    def read_at(file: IO[bytes], room: memoryview, place: int) -> int:
        """Threads may share the file. It gives the count of bytes."""
        with _seeking:
            file.seek(place)
            return file.readinto(room)  # type: ignore[attr-defined]

    def _lock(handle: int) -> None:
        place = os.lseek(handle, 0, os.SEEK_CUR)
        os.lseek(handle, _FAR_PAST_THE_END, os.SEEK_SET)
        try:
            msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)
        except PermissionError:
            raise BlockingIOError from None
        finally:
            os.lseek(handle, place, os.SEEK_SET)

    def _open_lock_file(path: str) -> int:
        return os.open(path, os.O_CREAT | os.O_RDONLY)

    def _default_settings_folder() -> Path:
        """Only its user may read it, which keeps the private keys private."""
        return Path(os.environ.get("LOCALAPPDATA") or Path.home() / "AppData" / "Local")

    def yield_the_processor() -> None:
        """To all other programs, from now on."""
        import ctypes

        kernel, idle = ctypes.windll.kernel32, 0x40
        kernel.SetPriorityClass(ctypes.c_void_p(kernel.GetCurrentProcess()), idle)

else:
    import fcntl

    STOP_SIGNALS = signal.SIGINT, signal.SIGTERM
    # A terminal that is closed, Ctrl-Z, and output from the background.
    TERMINAL_SIGNALS = signal.SIGHUP, signal.SIGTSTP, signal.SIGTTOU
    BACKGROUND_READ_SIGNALS = (signal.SIGTTIN,)
    NO_LINGER = struct.pack("ii", 1, 0)
    RENAMES_OPEN_FILES = True
    _LOCK_FOLDER = "/tmp"  # not TMPDIR, which differs between users

    def read_at(file: IO[bytes], room: memoryview, place: int) -> int:
        return os.preadv(file.fileno(), [room], place)

    def _lock(handle: int) -> None:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def _open_lock_file(path: str) -> int:
        return os.open(path, os.O_CREAT | os.O_NOFOLLOW, 0o444)

    def _default_settings_folder() -> Path:
        return Path.home() / ".config"

    def yield_the_processor() -> None:
        """To all other programs, from now on."""
        os.nice(19)


def settings_folder() -> Path:
    return Path(os.environ.get("XDG_CONFIG_HOME") or _default_settings_folder())


def private_file(path: Path) -> BinaryIO:
    """Open to read and write, and made if it is new."""
    return open(path, "r+b", opener=lambda name, flags: os.open(name, flags | os.O_CREAT, 0o600))


def lock(handle: int, waits: bool = False) -> bool:
    """Until the file is closed. False if another has it; some network disks have no locks."""
    while True:
        try:
            _lock(handle)
        except BlockingIOError:
            if not waits:
                return False
            time.sleep(_SECONDS_BETWEEN_TRIES)
        except OSError:
            return True
        else:
            return True


def claim(name: str, held: contextlib.ExitStack) -> bool:
    """A name for this machine; False if another has it. It is released when `held` is closed, or
    the process ends."""
    key = f"dpcfast-{hashlib.sha256(name.encode()).hexdigest()[:32]}"
    try:
        if sys.platform != "win32" and _HAS_ABSTRACT_SOCKETS:  # no disk, and none can delete it
            held.enter_context(socket.socket(socket.AF_UNIX)).bind(f"\0{key}")
            return True
        held.callback(os.close, handle := _open_lock_file(f"{_LOCK_FOLDER}/{key}.lock"))
        return lock(handle)
    except OSError as error:  # a machine that cannot lock must still control
        return error.errno != errno.EADDRINUSE


def replace(source: Path, target: Path) -> None:
    """Windows refuses for as long as a reader, or a virus scanner, has either file open."""
    for _ in range(0 if RENAMES_OPEN_FILES else _TRIES):
        with contextlib.suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(_SECONDS_BETWEEN_TRIES)
    os.replace(source, target)


def sync_folder(folder: Path) -> None:
    """Until then a power cut can undo a renaming. Windows has no such step."""
    try:
        handle = os.open(folder, os.O_RDONLY)
    except PermissionError:  # or one may write to a folder that one may not read
        return
    try:
        os.fsync(handle)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network disks cannot
            raise
    finally:
        os.close(handle)
