"""Replays recorded feeds as the service would take them, and gives the calls that it would have made."""
