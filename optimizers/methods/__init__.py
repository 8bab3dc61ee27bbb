"""The optimizers, a file or a folder for each, with the design and the kriging that some share."""
