"""python -m restoration_agent.sims MODULE ...: starts that simulator, quiet at Ctrl-C from the start."""

import runpy
import signal
import sys

signal.signal(signal.SIGINT, signal.SIG_DFL)
runpy.run_module(f"{__package__}.{sys.argv.pop(1)}", run_name="__main__")
