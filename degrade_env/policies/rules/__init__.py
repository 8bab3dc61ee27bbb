"""The built-in rules, one to a file. They are written as a user's would be."""
