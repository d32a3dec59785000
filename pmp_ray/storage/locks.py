"""The operating system's lock on a file, and whether it keeps out runs on other machines too."""

import os
from pathlib import Path
from typing import IO

MOUNTS = Path("/proc/self/mounts")
# On these a lock may succeed and bind only this machine: always, as on GPFS, or by how they are
# mounted, as with Lustre's `localflock` and NFS's `nolock`. Other nodes may mount them otherwise.
SHARED_FILE_SYSTEMS = (
    *("nfs", "lustre", "gpfs", "beegfs", "panfs", "wekafs", "ceph", "dvs", "pvfs2", "afs"),
    *("cifs", "smb", "ocfs2", "gfs2", "fuse."),
)


def lock(file: IO[bytes]) -> bool:
    """Lock the file until it is closed. It never waits.

    Returns False if this file system cannot, and raises `BlockingIOError` if another holds it.
    """
    try:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise
    except (ImportError, OSError):  # each system has its own number for "not supported"
        return False
    return True


def is_shared(folder: Path) -> bool:
    """Whether the folder is known to be on a file system that other machines may have too."""
    try:
        lines = MOUNTS.read_text(errors="replace").splitlines()
    except OSError:
        return False
    real_path = Path(os.path.realpath(folder))
    kind, depth = "", 0
    for line in lines:
        _, mount_point, mounted_kind, *_ = line.split()
        mounted_at = Path(mount_point.replace("\\040", " "))
        if real_path.is_relative_to(mounted_at) and len(mounted_at.parts) >= depth:
            kind, depth = mounted_kind, len(mounted_at.parts)
    return kind.startswith(SHARED_FILE_SYSTEMS)
