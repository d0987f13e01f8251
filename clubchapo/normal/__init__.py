"""The normal cluster, and the sequential test that sets each new observation against it.

An observation becomes `signals`, and each signal is held to one of the `charts`. `sequential` runs those
steps in one kernel, over the arrays that a `monitor` holds. When an alarm starts or ends, the `engine` hands
over to `incidents`, which turns it into events. docs/normal.md describes the method.
"""
