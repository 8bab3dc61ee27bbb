"""Searching a family of policies for its best member."""
