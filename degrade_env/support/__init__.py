"""General tools that know nothing of wear: checks, files, compiling and parallel work."""
