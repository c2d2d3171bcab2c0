"""One BLAS thread a process. The tests already run a process to a core, and more threads would only spin."""

import os

os.environ.setdefault("OMP_NUM_THREADS", "1")
