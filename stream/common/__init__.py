"""What several stages share. It knows nothing of any of them."""
