import pytest
from playwright.sync_api import expect

from tests.support.browser import chromium
from tests.support.waiting import PATIENCE

expect.set_options(timeout=PATIENCE * 1000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running
