"""Copies of the process share a command's tasks, and nothing depends on them."""

import os
import subprocess
import sys

import pytest

from ruinlab.render.sharing import side_by_side

# A process of its own, since the tests' has threads. Tasks wait, so that neither process can take them all.
_SCRIPT = """
import os, time
from ruinlab.render.sharing import for_a_command, side_by_side
first = os.getpid()
def task(number):
    time.sleep(0.02)
    if {dies} and os.getpid() != first:
        os._exit(1)
    return number, os.getpid()
with for_a_command({jobs}):
    numbers, processes = zip(*side_by_side([lambda number=number: task(number) for number in range(12)]))
print(numbers == tuple(range(12)), len(set(processes)))
"""


@pytest.mark.skipif(sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="no copies are made here")
@pytest.mark.parametrize(("jobs", "dies", "processes"), [(2, False, 2), (1, False, 1), (2, True, 1)])
def test_tasks_come_back_in_order_even_if_a_copy_dies(jobs, dies, processes):
    script = _SCRIPT.format(jobs=jobs, dies=dies)
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True, timeout=60)
    assert done.stdout.split() == ["True", str(processes)]


def test_a_call_from_python_makes_no_copy():
    assert side_by_side([os.getpid] * 3) == [os.getpid()] * 3
