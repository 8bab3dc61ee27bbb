"""The engine: stages that work on a block of copies, and the one driver that calls them."""
