"""Mass functions of PBHs: one class, and the families that make it."""
