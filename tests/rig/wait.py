import datetime
import time

PATIENCE = 20.0


def until(condition, what, patience=PATIENCE):
    """Gives the first true result of `condition`. The patience only keeps a failure from hanging."""
    deadline = time.monotonic() + patience
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {patience} s in vain for {what}")
        time.sleep(0.005)
    return result


def seconds_between(earlier, later):
    """Of two times as the API writes them."""
    return (datetime.datetime.fromisoformat(later) - datetime.datetime.fromisoformat(earlier)).total_seconds()
