"""Reading what a caller gives: its shape, its channels and its times, and the window that holds it."""
