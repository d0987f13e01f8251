"""All that touches kafka-python's private parts. Each use mends a fault of that client, or gains speed."""
