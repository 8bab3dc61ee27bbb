"""Answers without simulation, from the Markov chain of the wear on a grid."""
