"""How wear grows, what is known of it, and the chance that it fails a part."""
