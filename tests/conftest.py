import contextlib

import pytest

from rig.site import Site


@pytest.fixture
def keep():
    """Closes whatever it is given when the test ends, last first."""
    with contextlib.ExitStack() as stack:
        yield lambda thing: stack.enter_context(contextlib.closing(thing))


@pytest.fixture
def new_site(tmp_path, keep):
    """Writes a site. No node of it may panic, and a test that fails shows their logs."""
    sites = []

    def new(points, **settings):
        sites.append(keep(Site(tmp_path / f"site{len(sites)}", points, **settings)))
        return sites[-1]

    yield new
    for node in (node for site in sites for node in site.nodes):
        print(f"--- node {node.name}\n{node.log[-6000:]}")
        assert "panicked" not in node.log
