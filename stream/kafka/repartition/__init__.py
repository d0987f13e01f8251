"""Takes each message to the partition that holds its series, once and in order."""
