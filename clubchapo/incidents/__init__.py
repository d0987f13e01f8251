"""Decides which excursions and changes of regime are incidents."""
