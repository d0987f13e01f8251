"""Servers that commands read from or feed: Prometheus, and the service with no broker."""
