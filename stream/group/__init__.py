"""Lets any instance answer for its whole group: who the others are, asking them, and joining the answers."""
