"""On a process's PYTHONPATH, makes the solver crash or raise for two seeds, as a real fault would."""

import os
import signal

from onebit.precoding import Plan

_plan = Plan.__init__


def _faulty_plan(self, problem, options, *rest, **keywords):
    if options.seed == 666:
        os.kill(os.getpid(), signal.SIGKILL)
    if options.seed == 667:
        raise ZeroDivisionError("a fault in the solver")
    _plan(self, problem, options, *rest, **keywords)


Plan.__init__ = _faulty_plan
