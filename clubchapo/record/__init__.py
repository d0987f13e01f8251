"""What has been found in a series, how it is explained, and the events that announce it."""
