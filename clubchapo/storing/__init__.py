"""A tracker as bytes, in the present format and from earlier ones."""
