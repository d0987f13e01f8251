"""Writes the fixture of the present state format: python -m tests.support.state_fixture

Once a format has been released, its fixture must never be written again.
"""

import json
import shutil
import tempfile
from pathlib import Path

import httpx

from stream.embedded.database import VERSION
from tests.support.processing import START, embedded, observations, step

FIXTURES = Path(__file__).parents[1] / "stream" / "embedded" / "fixtures"
PAYMENT = {"series": "account/7", "time": START, "amount": 12.5, "type": "card"}
SILENCED_UNTIL = START + 86_400


def write():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "state.db"
        with embedded(path) as service, httpx.Client(base_url=service.url, timeout=300) as client:
            for body in (observations("pump", step()), {"series": "pump", "value": 10.0}):
                client.post("/v1/observations", json=body).raise_for_status()
            silence = {"series": "pump", "control": "silence", "until": SILENCED_UNTIL}
            client.post(
                "/v1/observations", json=silence, headers={"Idempotency-Key": "hush"}
            ).raise_for_status()
            headers = {"Idempotency-Key": "payment-1"}
            client.post("/v1/observations", content=json.dumps(PAYMENT), headers=headers).raise_for_status()
        FIXTURES.mkdir(exist_ok=True)
        shutil.copyfile(path, FIXTURES / f"state-{VERSION}.db")


if __name__ == "__main__":
    write()
