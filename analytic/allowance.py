"""A limit on a method's work."""

import time


class TimeAllowance:
    """Seconds of this thread's processor time, so that a busy machine or other threads do not cause a refusal."""

    def __init__(self, seconds: float) -> None:
        self._end = time.thread_time() + seconds

    @property
    def spent(self) -> bool:
        return time.thread_time() > self._end
