from typing import NamedTuple


class Report(NamedTuple):
    """One value, as an independent master decoded it."""

    # The DNP3 kind and index, such as ("Analog", 0), or the IEC 104 object address.
    point: object
    value: float
    is_good: bool
    is_event: bool
    # In milliseconds since 1970, if it has a time tag.
    time: int | None
    message: "Message"
    # The quality byte.
    flags: int
    # In DNP3, such as "Group30Var5".
    variation: str = ""


class Message:
    """A DNP3 fragment or an IEC 104 frame. Its times are on the monotonic clock."""

    def __init__(self, host, arrived):
        self.host, self.arrived = host, arrived
        # When its confirmation had certainly been sent, as a later message shows.
        self.confirmed_by = None


class Inbox:
    """What a master has received, in order."""

    def __init__(self):
        self.reports = []

    def events(self, point):
        return [report for report in self.reports if report.is_event and report.point == point]

    def values(self, point):
        return [report.value for report in self.events(point)]

    def shows(self, point, value, is_good=True):
        latest = next((report for report in reversed(self.reports) if report.point == point), None)
        return latest is not None and (latest.value, latest.is_good) == (value, is_good)
