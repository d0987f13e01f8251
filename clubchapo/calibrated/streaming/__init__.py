"""The four steps on a stream."""
