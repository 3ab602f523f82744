import time


def wait_for(condition, timeout_s=30.0, what=None):
    """Return the first true value of `condition()`, or fail."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what or condition}"
        time.sleep(0.02)
    return value
