"""The process that local workers are forked from, so that none has to import xbias itself."""

import os
import signal
import sys
import tempfile

from xbias.errors import XbiasError

CAN_FORK = sys.platform == "linux"
#: A socket's path holds 107 bytes, of which the fork server adds up to 36 to the folder's.
_LONGEST_SOCKET_FOLDER = 70
_SHORT_FOLDERS = ("/tmp", "/var/tmp", "/dev/shm")
#: Each worker has one core, so a pool of threads for linear algebra would only take memory.
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


def start_fork_server() -> None:
    """Have xbias imported once for all workers, beside this process's own imports."""
    if not CAN_FORK:
        return
    from multiprocessing import forkserver, resource_tracker

    _choose_socket_folder()
    forkserver.set_forkserver_preload(["xbias.jobs.preload"])
    added = {name: count for name, count in ONE_THREAD.items() if name not in os.environ}
    os.environ.update(added)
    # These signals reach all processes, but are for this one, which then stops the workers. They
    # inherit the blocking.
    ending = [signal.SIGINT, signal.SIGTERM, signal.SIGHUP]
    resource_tracker.ensure_running()
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, ending)
    try:
        forkserver.ensure_running()
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
        for name in added:
            del os.environ[name]


def _choose_socket_folder() -> None:
    """Have multiprocessing make its folder where the path of a socket is short enough."""
    from multiprocessing.util import get_temp_dir

    usual = tempfile.gettempdir()
    if len(os.fsencode(usual)) <= _LONGEST_SOCKET_FOLDER:
        return
    short = next((each for each in _SHORT_FOLDERS if os.access(each, os.W_OK)), None)
    if short is None:
        raise XbiasError(f"TMPDIR={usual} is too long for a socket. Shorten it, or use workers=0.")
    tempfile.tempdir = short
    try:
        get_temp_dir()
    finally:
        tempfile.tempdir = usual
