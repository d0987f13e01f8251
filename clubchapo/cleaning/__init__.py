"""Turns raw observations into numbers: rates of counters, surprise of categories and gaps of arrivals."""
