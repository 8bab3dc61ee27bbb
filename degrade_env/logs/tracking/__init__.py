"""Which part was where, and which readings can be trusted."""
