"""One series as a stream: the way of each observation through the window, the methods and the record."""
