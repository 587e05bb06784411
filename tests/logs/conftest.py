"""Holds each log test to the cells that it read with release 7dc06fd."""

import pytest

from tests.logs import support
from tests.released.cells import recorded


@pytest.fixture(autouse=True)
def released_cells(request):
    support.DIGESTS.clear()
    yield
    assert recorded(request.node.name) <= support.DIGESTS, "these logs no longer read as they were released"
