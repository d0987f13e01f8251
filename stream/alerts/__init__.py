"""Calls a webhook when a series turns abnormal or stale, recovers, or an alert is retracted.

An event goes one way: `topic` or `database` → `dispatcher` → `policy` → `sender` → `formats` → the receiver.
"""
