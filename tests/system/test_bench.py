"""The benchmark's thin clients must keep working between its runs."""

import pytest

from bench import thin
from rig.site import DNP3, IEC104
from rig.wait import until

pytestmark = pytest.mark.light
POINTS, EVENTS = 600, 3000


def test_the_thin_clients_get_every_event_and_value(new_site, keep):
    site = new_site(thin.point_list(POINTS)).start()
    owner = site.owner("route.scada")
    thin.post(owner, EVENTS, points=POINTS)
    dnp3 = keep(thin.session("dnp3", f"{owner.host}:{DNP3}"))
    dnp3.millis("drain", EVENTS)
    dnp3.millis("poll", POINTS)
    iec104 = keep(thin.session("iec104", f"{owner.host}:{IEC104}", 8))
    iec104.millis("drain", EVENTS)
    iec104.millis("interrogate", POINTS)
    until(lambda: all(node.waiting("scada") == node.waiting("grid") == 0 for node in site.nodes), "the confirmations")
    with pytest.raises(AssertionError, match="the thin client has failed"):
        dnp3.millis("poll", POINTS + 1)
