"""Runs a velib command again and again, killing it one file operation later each time. Usage: STRIDE OUT COMMAND..."""

import itertools
import os
import signal
import sys
from pathlib import Path

import velib
import velib.pipeline
import velib.report.release
from velib.cli import main

stride, out, command = int(sys.argv[1]), Path(sys.argv[2]), sys.argv[3:]
main(command)
expected = velib.load_results(out).estimates

for step in itertools.count(0, stride):
    if not (child := os.fork()):
        operations = itertools.count()

        def watch(event, arguments, step=step, operations=operations):
            changes = event.startswith(("os.re", "os.mkdir", "os.rmdir")) or (
                event == "open" and "w" in str(arguments[1])
            )
            if changes and next(operations) == step:
                os.kill(os.getpid(), signal.SIGKILL)

        sys.addaudithook(watch)
        main(command)
        os._exit(0)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, -signal.SIGKILL)
    assert velib.load_results(out).estimates.equals(expected)
    assert (out / "release" / "report.html").read_text().rstrip().endswith("</html>")
    if not status:
        print(f"killed {step // stride} times")
        break
