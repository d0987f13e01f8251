"""Results as plots and as tables."""
