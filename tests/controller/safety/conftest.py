import pytest

from tests.support.doubles.zigbee_home import ZigbeeHome, quirks_of
from tests.support.street import Street


@pytest.fixture
def shifted(tmp_path):
    """Makes a running street of one device with these traits, which is shifted from 24."""
    streets = []

    def make(*traits, by=0.5, **numbers):
        home = ZigbeeHome(quirks_of(*traits, **numbers))
        streets.append(street := Street(tmp_path, [home]).start())
        street.offset_c = by
        street.run(120)
        assert home.differences()
        return street, home

    yield make
    for street in streets:
        street.close()
