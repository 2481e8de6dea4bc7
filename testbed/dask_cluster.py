"""A Dask scheduler with its workers, as processes on this machine."""

import contextlib
import subprocess
import sys
import tempfile
from threading import Thread

import psutil


@contextlib.contextmanager
def local_cluster(workers, *options, env=None):
    """Its address and its processes, the scheduler first. Each starts in an empty folder."""
    members = []

    def start(role, sign, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", "--host", "127.0.0.1"]
        command += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0", *arguments]
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        member = psutil.Popen(command, cwd=folder, env=env, stderr=subprocess.PIPE, text=True)
        members.append(member)
        stack.callback(_end, member)
        line = next(line for line in member.stderr if sign in line)
        Thread(target=member.stderr.read, daemon=True).start()  # else its log fills the pipe
        return line

    with contextlib.ExitStack() as stack:
        address = start("scheduler", "Scheduler at", "--port", "0").split()[-1]
        for _ in range(workers):
            start("worker", "Registered to", address, "--nthreads", "1", "--no-nanny", *options)
        yield address, members


def _end(member):
    with contextlib.suppress(psutil.NoSuchProcess):
        member.kill()
    member.wait()
