"""From alarms to events: when to call and clear, where a change began, and what changed."""
