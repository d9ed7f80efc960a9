"""A script that kills a worker, and all that it started, once standard input closes.

The worker's owner holds the other end of that pipe, so this also happens when the owner is killed.
A thread inside the worker could not do it: compiled code may never hand the interpreter back.
"""

import contextlib
import os
import signal
import subprocess
import sys

if __name__ == "__main__":
    sys.stdin.buffer.read()
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", sys.argv[1]], capture_output=True)
    else:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(int(sys.argv[1]), signal.SIGKILL)
