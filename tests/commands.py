"""dpcfast's commands as processes of their own."""

import re
import subprocess
import sys
from contextlib import contextmanager


@contextmanager
def started(*arguments, **streams):
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE} | streams
    with subprocess.Popen(
        [sys.executable, "-m", "dpcfast", *arguments], text=True, **streams
    ) as job:
        try:
            yield job
        finally:
            job.kill()


def url_of(serve):
    [url] = next(found for line in serve.stdout if (found := re.findall(r"on (opc\S+);", line)))
    return url


def page_of(run):
    return next(line.split()[-1] for line in run.stdout if "The page is at" in line)
