from pathlib import Path
from types import SimpleNamespace

import pytest
from kafka import OffsetAndMetadata

from clubchapo import StateError
from stream.kafka import checkpoints
from stream.kafka.topics import Topic

FIXTURES = Path(__file__).parent / "fixtures"
STORED = (FIXTURES / "checkpoint-1.json").read_bytes()
SOURCE = Topic("readings", 1, "530dc598-bd7d-4faa-b328-8083622a3689")


def test_each_format_is_read_and_the_latest_is_written():
    assert checkpoints.decode(STORED, "clubchapo", SOURCE).offset == 10432
    latest, inbox = (FIXTURES / "checkpoint-2.json").read_bytes(), checkpoints.Cursor("id", 90, {3: (95, 2)})
    assert checkpoints.decode(latest, "clubchapo", SOURCE).inbox == inbox
    owner = SimpleNamespace(group="clubchapo", service="clubchapo-0123456789")
    assert checkpoints.encode(owner, SOURCE, 10432, 7, inbox) == latest
    note = (FIXTURES / "offset-note-1.json").read_text()
    assert checkpoints.noted_id(OffsetAndMetadata(5, note)) == 17
    assert checkpoints.group_offset(5, 17).metadata == note


@pytest.mark.parametrize(
    "data",
    [b"", b"[]", b"\xff", b'{"schema":1}', STORED[:-3], STORED.replace(b"10432", b"-1"), b'{"a":' * 100_000],
    ids=range(7),
)
def test_a_corrupt_checkpoint_is_named(data):
    with pytest.raises(StateError, match="record 'offset' is corrupt"):
        checkpoints.decode(data, "clubchapo", SOURCE)


def test_another_groups_state_is_not_taken_over():
    with pytest.raises(StateError, match="belongs to group 'clubchapo' on topic 'readings'"):
        checkpoints.decode(STORED, "other", SOURCE)


@pytest.mark.parametrize("metadata", [None, "", "set by hand", "{}"])
def test_an_offset_that_another_tool_committed_has_no_note(metadata):
    assert checkpoints.noted_id(OffsetAndMetadata(5, metadata)) is None
