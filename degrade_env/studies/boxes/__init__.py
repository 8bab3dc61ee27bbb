"""Other people's simulators as a study's problems."""
