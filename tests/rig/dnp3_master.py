"""A DNP3 master, on opendnp3, with a channel to each node."""

import queue
import threading
import time

import opendnp3 as dnp3

from . import carriers
from .report import Inbox, Message, Report
from .site import DNP3
from .wait import PATIENCE, until

ONLINE = 0x01
EVENT_CLASSES = [dnp3.Header.AllObjects(60, variation) for variation in (2, 3, 4)]


def latch(is_on):
    return dnp3.ControlRelayOutputBlock(dnp3.OperationType.LATCH_ON if is_on else dnp3.OperationType.LATCH_OFF)


def setpoint(value):
    return dnp3.AnalogOutputFloat32(value)


class _Values(dnp3.ISOEHandler):
    def __init__(self, channel):
        super().__init__()
        self.channel = channel

    def BeginFragment(self, _info):
        channel, now = self.channel, time.monotonic()
        if channel.message:
            channel.message.confirmed_by = now
        channel.message = Message(channel.host, now)

    def EndFragment(self, _info):
        pass

    def Process(self, info, values):
        is_event, message = info.isEventVariation, self.channel.message
        for each in values:
            value = each.value
            if isinstance(value, dnp3.OctetString | dnp3.TimeAndInterval):
                continue
            # A command event has a status in the place of flags.
            flags = value.status.value if hasattr(value, "status") else value.flags.value
            point, is_good = (type(value).__name__, each.index), flags & 0x1F == ONLINE
            report = Report(
                point,
                value.value,
                is_good,
                is_event,
                value.time.value if is_event else None,
                message,
                flags,
                info.gv.name,
            )
            self.channel.master.reports.append(report)

    def OnDeviceAttribute(self, _info, _set, variation, value):
        self.channel.master.attributes[variation] = value.stringValue or value.unsignedValue or value.signedValue


class _Application(dnp3.IMasterApplication):
    def __init__(self, channel):
        super().__init__()
        self.channel = channel

    def OnOpen(self):
        # By the time that another thread looks, the start-up may have begun.
        self.channel.is_greeted, self.channel.is_reopened = False, bool(self.channel.tasks)
        self.channel.master.opened.put(self.channel)

    def OnClose(self):
        self.channel.is_open, self.channel.message = False, None

    def OnReceiveIIN(self, iin):
        channel, bits = self.channel, iin.LSB | iin.MSB << 8
        channel.master.indications.append(bits)
        if not channel.is_greeted:
            channel.is_greeted = True
            channel.master.first_indications.append(bits)

    def OnTaskComplete(self, info):
        self.channel.tasks.append((info.type, info.result))


class _Channel:
    def __init__(self, master, host, port):
        self.master, self.host = master, host
        self.is_open, self.is_greeted, self.message, self.tasks = False, False, None, []
        self.is_reopened = False
        self.values, self.application = _Values(self), _Application(self)
        config = dnp3.MasterStackConfig()
        config.link.LocalAddr, config.link.RemoteAddr = master.addresses
        if master.sets_time:
            config.master.timeSyncMode = dnp3.TimeSyncMode.LAN if master.sets_time is True else master.sets_time
        self.socket = (host if callable(host) else carriers.connect(host, port))(master.manager)
        self.stack = self.socket.AddMaster("master", self.values, self.application, config)
        self.stack.Enable()


class Dnp3Master(Inbox):
    """Keeps trying every node, and works with the one that last let it in. A host may be one of `carriers`."""

    def __init__(self, hosts, port=DNP3, sets_time=False, address=10, master=1):
        super().__init__()
        self.sets_time, self.addresses, self.attributes = sets_time, (master, address), {}
        self.indications, self.opened, self.active = [], queue.Queue(), None
        self.first_indications = []  # of each connection
        self.manager = dnp3.DNP3Manager(1)
        self.channels = [_Channel(self, host, port) for host in hosts]
        self._thread = threading.Thread(target=self._follow, daemon=True)
        self._thread.start()

    def _follow(self):
        while channel := self.opened.get():
            # opendnp3 goes through its start-up only on a channel's first connection.
            if channel.is_reopened:
                channel.stack.Scan(EVENT_CLASSES, channel.values)
                channel.stack.PerformFunction("enable", dnp3.FunctionCode.ENABLE_UNSOLICITED, EVENT_CLASSES)
            channel.is_open, self.active = True, channel

    def wait_until_started(self, host=None):
        def is_started(channel):
            has_enabled = any(kind == dnp3.MasterTaskType.ENABLE_UNSOLICITED for kind, _ in channel.tasks)
            return channel.is_open and has_enabled and host in (None, channel.host)

        until(lambda: self.active and is_started(self.active), "the DNP3 master to finish its start-up")
        return self

    def poll(self, *headers):
        """Reads `headers`, or the event classes, and gives what came."""
        first = len(self.reports)
        result = self.task(lambda stack: stack.Scan(list(headers) or EVENT_CLASSES, self.active.values))
        assert result == dnp3.TaskCompletion.SUCCESS
        return self.reports[first:]

    def task(self, begin):
        """Gives the result of the task that `begin` starts on the stack."""
        channel, done = self.active, len(self.active.tasks)
        begin(channel.stack)

        def results():
            return [result for kind, result in channel.tasks[done:] if kind == dnp3.MasterTaskType.USER_TASK]

        return until(results, "a DNP3 task to end")[0]

    def perform(self, function, *headers):
        """Says whether the request was taken."""
        code = getattr(dnp3.FunctionCode, function)
        return (
            self.task(lambda stack: stack.PerformFunction(function, code, list(headers))) == dnp3.TaskCompletion.SUCCESS
        )

    def call(self, method, *arguments, copy=lambda result: result):
        """Calls a method of the stack that gives its result to a callback. That result may not outlive the callback."""
        results = queue.Queue()
        getattr(self.active.stack, method)(*arguments, lambda result: results.put(copy(result)))
        return results.get(timeout=PATIENCE)

    def write_file(self, name, content):
        """Says whether it was taken."""
        return (
            self.call("WriteFile", name, content, dnp3.FilePermissions(), copy=lambda it: it.statusCode.name)
            == "SUCCESS"
        )

    def read_all(self):
        return {report.point: report for report in self.poll(dnp3.Header.AllObjects(60, 1)) if not report.is_event}

    def begin(self, index, command, select=False):
        """Sends a command, and gives the queue in which the name of its status will arrive."""
        status = queue.Queue()

        def note(result):
            (point,) = result.to_list()
            status.put(point.status.name if result.summary == dnp3.TaskCompletion.SUCCESS else result.summary.name)

        (self.active.stack.SelectAndOperate if select else self.active.stack.DirectOperate)(command, index, note)
        return status

    def operate(self, index, command, select=False):
        return self.begin(index, command, select).get(timeout=PATIENCE)

    def close(self):
        if self._thread.is_alive():
            self.opened.put(None)
            self._thread.join(PATIENCE)
            self.manager.Shutdown()
