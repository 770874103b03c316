"""Locks by which the loops of one machine keep off each other's inputs."""

import errno
import fcntl
import hashlib
import os
import socket
import sys
from contextlib import ExitStack

_HAS_ABSTRACT_SOCKETS = sys.platform == "linux"
_LOCK_FOLDER = "/tmp"  # not TMPDIR, which differs between users


def claim(name: str, held: ExitStack) -> bool:
    """False if another has it. It is released when `held` is closed, or the process ends."""
    key = f"dpcfast-{hashlib.sha256(name.encode()).hexdigest()[:32]}"
    try:
        if _HAS_ABSTRACT_SOCKETS:  # such a name needs no disk, and nobody can delete it
            held.enter_context(socket.socket(socket.AF_UNIX)).bind(f"\0{key}")
        else:
            file = os.open(f"{_LOCK_FOLDER}/{key}.lock", os.O_CREAT | os.O_NOFOLLOW, 0o444)
            held.callback(os.close, file)
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:  # a machine that cannot lock must still control
        return error.errno not in (errno.EADDRINUSE, errno.EWOULDBLOCK)
    return True
