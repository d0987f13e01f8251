"""Step 4: clusters segments into regimes."""
