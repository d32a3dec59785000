"""A command's process stops when it is told to, whatever it is doing."""

import subprocess
import sys

import pytest

from tests.helpers import ROOT

PROGRAM = """
import ctypes, signal, time
from pmp_ray.process import take_over_process

def be_told_to_stop(*_):
    signal.raise_signal(signal.SIGTERM)

take_over_process()
type("Faulty", (), {{"__del__": lambda _: 1 / 0}})()
try:
    {where}
    time.sleep(30)
except KeyboardInterrupt:
    print("stopped")
"""
PLACES = {
    "a call back from C": "ctypes.CFUNCTYPE(None)(be_told_to_stop)()",
    "a finaliser": "type('Garbage', (), {'__del__': be_told_to_stop})()",
}


@pytest.mark.parametrize("place", PLACES)
def test_a_signal_is_heard_where_python_would_drop_it(place):
    program = PROGRAM.format(where=PLACES[place])
    done = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True)
    assert done.stdout == "stopped\n"
    assert "KeyboardInterrupt" not in done.stderr
    assert "ZeroDivisionError" in done.stderr


SWALLOWING = """
import contextlib, signal, time
from pmp_ray.process import insisting_on_stops, take_over_process

take_over_process()
try:
    with insisting_on_stops():
        try:
            with contextlib.suppress(KeyboardInterrupt):
                signal.raise_signal(signal.SIGTERM)
            for _ in range(3000):
                time.sleep(0.01)
        finally:
            time.sleep(0.3)
            print("tidied up")
except KeyboardInterrupt:
    time.sleep(0.3)
    print("stopped")
"""


def test_a_swallowed_interrupt_comes_again_but_spares_the_tidying_up():
    command = [sys.executable, "-c", SWALLOWING]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("tidied up\nstopped\n", "")
