"""What knows nothing of wear."""
