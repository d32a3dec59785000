"""Lets a kernel hand control to Python for a moment.

Python acts on Ctrl-C and SIGTERM only while it has control, so a long kernel pauses now and then. A
pause can also run a function, which shares arrays with the kernel. Only a number can pass from one
to the other, so the kernel names that function by a *ticket*.
"""

import itertools
import weakref
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from pmp_ray.jit.decorators import in_python

NO_TICKET = 0

_functions: dict[int, Callable[[], None]] = {}
_numbers = itertools.count(NO_TICKET + 1)


def ticket_for(function: Callable[[], None]) -> NDArray[np.int64]:
    """An array of one number, with which `pause` runs the function for as long as the array lives.

    The function must not refer to that array, or neither would ever be freed.
    """
    number = next(_numbers)
    ticket = np.array([number], np.int64)
    _functions[number] = function
    weakref.finalize(ticket, _functions.pop, number)
    return ticket


@in_python
def pause(ticket: int) -> None:
    """Let Python act on any signal, and run the ticket's function. An error ends the kernel."""
    if ticket != NO_TICKET:
        _functions[ticket]()
