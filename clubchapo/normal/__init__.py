"""The normal cluster, and the sequential test that sets each new observation against it.

An observation passes through `clock` and `counters`, which say what it means; becomes `signals`, with the
help of `modes`, `routine`, `regression` and `shapes`; and each signal is held to its own `chart`. `monitor`
runs those steps in one kernel, and `engine` turns what the charts say into events.
"""
