"""Home Assistant's history, where one column holds some entities' numbers and others' words."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace

from stream.files.blocks import Block, Table
from stream.files.cells import as_texts, sample
from stream.files.numbers import common_unit

ENTITY, STATE, WORDS = "entity_id", "state", "state text"
FEWEST_CELLS = 3  # only some kinds of entity fill the columns after the first three


def is_history(names: Collection[str]) -> bool:
    return ENTITY in names and STATE in names and ("last_changed" in names or "last_updated" in names)


def by_entity(table: Table) -> Table:
    """Each entity is a series, and the states that are words get a column of their own."""
    series = table.series or ENTITY
    return replace(table, blocks=_split(table.blocks, series), series=series)


def _split(blocks: Iterator[Block], series: str) -> Iterator[Block]:
    numeric: dict[str, bool] = {}
    for block in blocks:
        if STATE in block.columns:
            rows = list(zip(as_texts(block.columns[series]), block.columns[STATE], strict=True))
            new = defaultdict(list)
            for entity, state in rows:
                if entity not in numeric:
                    new[entity].append(state)
            samples = {entity: sample(states) for entity, states in new.items()}
            numeric |= {entity: common_unit(texts) is not None for entity, texts in samples.items() if texts}
            block.columns[STATE] = [state if numeric.get(entity) else None for entity, state in rows]
            if not all(numeric.values()):
                block.columns[WORDS] = [
                    None if numeric.get(entity, True) else state for entity, state in rows
                ]
        yield block
