"""What knows nothing of wear: checks, array types, compiling, storage and parallel work."""
