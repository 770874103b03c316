"""A clock that moves only when it is slept on, so that a busy machine makes no loop late."""


class Clock:
    """Every sleep overshoots by `overshoot`, as a real one does."""

    def __init__(self, overshoot=0.0):
        self.now, self.overshoot = 5000.0, overshoot

    def monotonic(self):
        return self.now

    perf_counter = monotonic

    def sleep(self, seconds):
        self.now += seconds + self.overshoot
