"""Reading users' files, and writing the library's."""
