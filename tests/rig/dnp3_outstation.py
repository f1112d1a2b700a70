"""A DNP3 outstation, on opendnp3. Its events have no time, since the binding cannot choose their variation."""

import opendnp3 as dnp3

ONLINE = 0x01


class _Commands(dnp3.ICommandHandler):
    def __init__(self, outstation):
        super().__init__()
        self.outstation = outstation

    def Begin(self):
        pass

    def End(self):
        pass

    def Select(self, _command, index):
        self.outstation.selects.append(index)
        return self.outstation.status

    def Operate(self, command, index, *_):
        if hasattr(command, "value"):
            what = command.value
        else:
            code = command.opType.value | command.tcc.value << 6 | command.clear << 5
            what = (code, command.count, command.onTimeMS, command.offTimeMS)
        self.outstation.commands.append((index, what))
        return self.outstation.status


class _Application(dnp3.IOutstationApplication):
    def __init__(self, outstation):
        super().__init__()
        self.outstation = outstation

    def GetApplicationIIN(self):
        iin = dnp3.ApplicationIIN()
        iin.needTime = not self.outstation.times
        return iin

    def SupportsWriteAbsoluteTime(self):
        return True

    def WriteAbsoluteTime(self, time):
        self.outstation.times.append(time.msSinceEpoch)
        return True


class Dnp3Outstation:
    """Has `points` of each kind, and answers each control with `status`."""

    def __init__(self, carrier, address=20, master=1, points=4, buffer=1000, unsolicited=True):
        self.commands, self.selects, self.times, self.status = [], [], [], dnp3.CommandStatus.SUCCESS
        self.manager, self._handlers = dnp3.DNP3Manager(1), (_Commands(self), _Application(self))
        config = dnp3.OutstationStackConfig(dnp3.DatabaseConfig(points))
        config.link.LocalAddr, config.link.RemoteAddr = address, master
        config.outstation.eventBufferConfig = dnp3.EventBufferConfig.AllTypes(buffer)
        config.outstation.params.allowUnsolicited = unsolicited
        self.stack = carrier(self.manager).AddOutstation("outstation", *self._handlers, config)
        self.stack.Enable()

    def update(self, updates, flags=ONLINE, mode=dnp3.EventMode.Detect):
        """Takes the kind, the index and the value of each."""
        builder = dnp3.UpdateBuilder()
        for kind, index, value in updates:
            arguments = [value] if kind == "DoubleBitBinary" else [value, dnp3.Flags(flags)]
            builder.Update(getattr(dnp3, kind)(*arguments), index, mode)
        self.stack.Apply(builder.Build())

    def set(self, kind, index, value, **options):
        self.update([(kind, index, value)], **options)

    def close(self):
        if self.manager:
            self.manager.Shutdown()
            self.manager = None
