"""A PROFIBUS DP master, on pyprofibus, that is set up from Tandem's GSD file."""

import contextlib
import itertools
import struct
import threading
import time

from pyprofibus import DpError, PbConf
from pyprofibus.dp_master import DPM1
from pyprofibus.phy_serial import CpPhySerial

from .site import tandem
from .wait import PATIENCE, until

MAILBOX_WORDS = 100


def _modules(words, way):
    sizes = [16] * (words // 16) + [words % 16] * (words % 16 > 0)
    return [f"{size} Word{'s' * (size > 1)} {way}" for size in sizes]


class DpMaster:
    """Sends `outputs` to the slave of the site in `folder`, over and over, and keeps what comes back in `inputs`."""

    def __init__(self, folder, port, address, input_words, output_words):
        gsd = tandem("profibus", "gsd", folder)
        assert gsd.returncode == 0, gsd.stderr
        (folder / "slave.gsd").write_text(gsd.stdout)
        modules = _modules(input_words, "Input") + _modules(output_words, "Output")
        # pyprofibus names the sizes as the slave sees them.
        keys = {"addr": address, "gsd": folder / "slave.gsd", "input_size": 2 * output_words}
        keys |= {"output_size": 2 * input_words, "sync_mode": 1, "freeze_mode": 1, "watchdog_ms": 2000}
        keys |= {f"module_{slot}": name for slot, name in enumerate(modules)}
        (folder / "master.conf").write_text("[SLAVE_0]\n" + "".join(f"{key}={it}\n" for key, it in keys.items()))
        self.slave = PbConf.fromFile(str(folder / "master.conf")).slaveConfs[0].makeDpSlaveDesc()
        self.stack = DPM1(CpPhySerial(port), masterAddr=2)
        self.stack.addSlave(self.slave)
        self.stack.initialize()
        self.outputs, self.inputs, self.exchanges = bytes(2 * output_words), None, 0
        # Each image that has differed from the one before.
        self.seen = []
        self.turn, self._is_closing = threading.Lock(), False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def _run(self):
        while not self._is_closing:
            # It raises when a slave says that it has to be set up anew, and then does that.
            with self.turn, contextlib.suppress(DpError):
                self.slave.setMasterOutData(self.outputs)
                self.stack.run()
                if (inputs := self.slave.getMasterInData()) is not None:
                    self.seen += [bytes(inputs)] * (inputs != self.inputs)
                    self.inputs, self.exchanges = bytes(inputs), self.exchanges + 1
            time.sleep(0.002)

    def cycle(self, count=3):
        """Waits for so many more exchanges."""
        enough = self.exchanges + count
        until(lambda: self.exchanges >= enough, "data exchange")
        return self

    def close(self):
        self._is_closing = True
        self._thread.join(PATIENCE)
        self.stack.destroy()


class MailboxMaster(DpMaster):
    def __init__(self, folder, port, address, is_swapped=False):
        super().__init__(folder, port, address, MAILBOX_WORDS, MAILBOX_WORDS)
        self._flip, self._turns = int(is_swapped), itertools.cycle((0, 1))

    def _wire(self, block):
        return bytes(block[at ^ self._flip] for at in range(len(block)))

    def post(self, sent, wanted, data=b""):
        """Gives the data of the reply. The block stands until the next."""
        self.outputs = self._wire(bytes([sent, wanted]) + data.ljust(197, b"\0") + bytes([sent]))
        until(lambda: self.inputs and self._wire(self.inputs)[:2] == bytes([wanted, sent]), f"a reply to block {sent}")
        return self._wire(self.inputs)[2:199]

    def transfer(self, write_at=0, words=(), read_at=0, count=1):
        turn = next(self._turns)
        data = struct.pack(f"<4H{len(words)}H", write_at, len(words), read_at, count, *words)
        return list(struct.unpack_from(f"<{count}H", self.post(150 + turn, 160 + turn, data), 4))

    def send_event(self, block, index, kind, moment, value, qualifier=0):
        """`moment` is a local time, and `value` has four bytes at most."""
        millis = 1000 * moment.second + moment.microsecond // 1000
        record = struct.pack("<HBBH4BH", index, kind, qualifier, *moment.timetuple()[:5], millis) + value
        self.post(block, 0, struct.pack("<H", 1) + record)
