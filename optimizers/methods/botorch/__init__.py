"""The BoTorch baseline."""
