"""A small pump station, for tests that need a little of everything."""

from .plc import Plc
from .wait import until

POINTS = """name,kind,device,address,units,description,scada,grid
level,analog,plc,holding:0,cm,Wet well,0,1001
running,binary,plc,coil:0,,Pump 1 is running,0,2001
run,binary-output,plc,coil:0,,Pump 1,0,3001
limit,analog-output,plc,holding:1,cm,High level,0,4001
breaker,binary,,,,Feeder,1,2002
"""


def start(site, keep, env=None):
    """Starts the site with its device, which it gives."""
    site.write()
    plc = keep(Plc(site.plc_host))
    site.start(env)
    until(lambda: all(node.point("level").get("quality") == "good" for node in site.holders), "the first poll")
    until(lambda: all(node.link("device.plc")["up"] for node in site.nodes), "every node to know of the link")
    return plc
