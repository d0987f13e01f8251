"""Replays recorded feeds as the service would take them, and gives the alerts that it would have sent."""
