"""Step 3: lists the splits that are worth testing."""
