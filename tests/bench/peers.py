"""Tandem, as a pair, beside servers that do not replicate, and beside sled alone."""

import itertools
import statistics
import time
from argparse import Namespace
from collections.abc import Callable, Iterable
from functools import partial

import c104
import opendnp3 as dnp3

from rig import carriers
from rig.site import DNP3, IEC104, Loopback, Site
from rig.wait import until

from . import thin
from .figures import compare, in_turns, percentile, row, spread
from .thin import Thin, point_list, workplace

POINTS, EVENTS, POLLS = 10_000, 50_000, 20
RATE, TIMED_UPDATES = 200, 1000
FLOOD_POINTS, FLOOD_EVENTS = 1000, 2_048_000
# c104 cuts an interrogation short unless its window holds it all, and queues few events.
WIDE_WINDOW, USUAL_WINDOW, REFILL = 1000, 12, 1250
# For the disks to catch up, and for c104, which looks at its queue ten times a second.
SETTLING = 0.15
OTHER_TYPES = [name for name in vars(dnp3.DatabaseConfig) if name[0] != "_" and name != "analog_input"]


class Outstation:
    """opendnp3, with none of its work done in Python."""

    def __init__(self) -> None:
        self.host, self.manager = Loopback().plc_host, dnp3.DNP3Manager(1)
        config = dnp3.OutstationStackConfig(dnp3.DatabaseConfig(POINTS))
        for other in OTHER_TYPES:
            setattr(config.database, other, {})
        config.link.LocalAddr, config.link.RemoteAddr = 10, 1
        config.outstation.eventBufferConfig = dnp3.EventBufferConfig.AllTypes(EVENTS)
        config.outstation.params.allowUnsolicited = True
        self._handlers = dnp3.ICommandHandler(), dnp3.IOutstationApplication()
        self.stack = carriers.listen(self.host, DNP3)(self.manager).AddOutstation("peer", *self._handlers, config)
        self.stack.Enable()

    def updates(self, numbers: Iterable[int]) -> Callable[[], None]:
        builder = dnp3.UpdateBuilder()
        for number in numbers:
            builder.Update(dnp3.Analog(number, dnp3.Flags(1)), number % POINTS, dnp3.EventMode.Force)
        return partial(self.stack.Apply, builder.Build())

    def close(self) -> None:
        self.manager.Shutdown()


def dnp3_reads(_: Namespace) -> None:
    with workplace() as (folder, keep):
        site, peer = keep(Site(folder, point_list(POINTS, grid=0))).start(), keep(Outstation())
        owner, firsts = site.owner("route.scada"), itertools.count(1, EVENTS)
        ours, theirs = (keep(thin.session("dnp3", f"{host}:{DNP3}")) for host in (owner.host, peer.host))

        def drain(client: Thin, fill: Callable[[int], object]) -> float:
            fill(next(firsts))
            time.sleep(SETTLING)
            return client.millis("drain", EVENTS)

        def poll(client: Thin) -> float:
            return statistics.median(client.millis("poll", POINTS) for _ in range(POLLS))

        drains = in_turns(
            partial(drain, ours, lambda first: thin.post(owner, EVENTS, points=POINTS, first=first)),
            partial(drain, theirs, lambda first: peer.updates(range(first, first + EVENTS))()),
        )
        compare(f"DNP3, drain {EVENTS:,} events", drains[0], "opendnp3", drains[1], " ms", most=0.7)
        polls = in_turns(partial(poll, ours), partial(poll, theirs))
        compare(f"DNP3, integrity poll of {POINTS:,} analogs", polls[0], "opendnp3", polls[1], " ms", most=0.7)


def latency(_: Namespace) -> None:
    with workplace() as (folder, keep):
        site, peer = keep(Site(folder, point_list(POINTS, grid=0), scada={"unsolicited": True})).start(), Outstation()
        owner, firsts = site.owner("route.scada"), itertools.count(1, TIMED_UPDATES)
        keep(peer)

        def post(first: int) -> dict[int, int]:
            return dict(thin.post(owner, TIMED_UPDATES, points=POINTS, first=first, batch=1, rate=RATE)["departures"])

        def apply(first: int) -> dict[int, int]:
            departures, began = {}, time.monotonic()
            for number in range(first, first + TIMED_UPDATES):
                update = peer.updates([number])
                time.sleep(max(0, began + (number - first) / RATE - time.monotonic()))
                departures[number] = time.time_ns() // 1000
                update()
            return departures

        def delays(host: str, give: Callable[[int], dict[int, int]]) -> list[float]:
            master = keep(thin.master([host]))
            time.sleep(SETTLING)
            departures = give(next(firsts))
            time.sleep(SETTLING)
            arrivals = master.finish()["arrivals"]
            return [
                (next(at for last, at in arrivals if last >= number) - sent) / 1000
                for number, sent in departures.items()
            ]

        results = in_turns(partial(delays, owner.host, post), partial(delays, peer.host, apply))
        for name, share, most in [("p50", 0.5, 3), ("p99", 0.99, 5)]:
            ours, theirs = ([percentile(run, share) for run in runs] for runs in results)
            compare(f"Update to master at {RATE} a second, {name}", ours, "opendnp3", theirs, " ms", most=most)


class Station:
    """A c104 server."""

    def __init__(self, kind: c104.Type, window: int) -> None:
        self.host = Loopback().plc_host
        self.server = c104.Server(ip=self.host, port=IEC104)
        self.server.protocol_parameters.send_window_size = window
        station = self.server.add_station(common_address=1)
        self.points = [station.add_point(io_address=at + 1, type=kind) for at in range(POINTS)]
        self.server.start()

    def transmit(self, count: int) -> None:
        assert self.server.transmit_batch(c104.Batch(c104.Cot.SPONTANEOUS, self.points[:count]))

    def close(self) -> None:
        self.server.stop()


def iec104_reads(
    window: int, kind: c104.Type, what: str, read: Callable[[Thin, Callable[[int], object]], float]
) -> None:
    with workplace() as (folder, keep):
        site = keep(Site(folder, point_list(POINTS, scada=0), grid={"k": window})).start()
        owner, peer, firsts = site.owner("route.grid"), keep(Station(kind, window)), itertools.count(1, REFILL)
        clients = [
            keep(thin.session("iec104", f"{host}:{IEC104}", window * 2 // 3)) for host in (owner.host, peer.host)
        ]
        clients[0].millis("interrogate", POINTS)
        ours, theirs = in_turns(
            partial(read, clients[0], lambda count: thin.post(owner, count, points=POINTS, first=next(firsts))),
            partial(read, clients[1], peer.transmit),
        )
        compare(f"IEC 104, {what}, k = {window}", ours, "c104", theirs, " ms", most=0.25)


def iec104(_: Namespace) -> None:
    def interrogate(client: Thin, _: object) -> float:
        return statistics.median(client.millis("interrogate", POINTS) for _ in range(POLLS))

    def refill_and_drain(client: Thin, transmit: Callable[[int], object]) -> float:
        for _ in range(USUAL_WINDOW):
            transmit(1)
            time.sleep(0.002)
        client.millis("hold", USUAL_WINDOW)
        transmit(REFILL)
        time.sleep(SETTLING / 10)
        return client.millis("drain", REFILL)

    def drain(client: Thin, transmit: Callable[[int], object]) -> float:
        return sum(refill_and_drain(client, transmit) for _ in range(EVENTS // REFILL))

    iec104_reads(WIDE_WINDOW, c104.Type.M_ME_NC_1, f"interrogate {POINTS:,} values", interrogate)
    iec104_reads(USUAL_WINDOW, c104.Type.M_ME_TF_1, f"drain {EVENTS:,} events", drain)


def flood(prepare: Callable[[Site, thin.Keep], object] = lambda *_: None) -> float:
    """Thousands of events a second, all of which are kept for two masters that are absent."""
    with workplace() as (folder, keep):
        buffer = {"buffer": FLOOD_EVENTS}
        site = keep(Site(folder, point_list(FLOOD_POINTS), scada=buffer, grid=buffer))
        prepare(site, keep)
        site.start()
        seconds = thin.post(site.nodes[0], FLOOD_EVENTS, points=FLOOD_POINTS, connections=16)["seconds"]
        for node in site.nodes:
            until(lambda: node.waiting("scada") == node.waiting("grid") == FLOOD_EVENTS, "every event on every node")
            assert "only copy" not in node.log.split("runs on node")[-1], "the nodes must have kept up"
        return FLOOD_EVENTS / seconds / 1000


def sled_alone(**options: object) -> float:
    with workplace() as (folder, keep):
        return FLOOD_EVENTS / keep(Thin("sled", folder, count=FLOOD_EVENTS, **options)).answer()["seconds"] / 1000


def commits(_: Namespace) -> None:
    ours, unsynced, synced = in_turns(flood, sled_alone, partial(sled_alone, sync_every=16))
    compare("Events a second, replicated and synced", ours, "sled, synced at the end", unsynced, "k", least=0.25)
    row("", "", f"sled, synced every 4,096 events: {spread(synced, 'k')}", "", "")
