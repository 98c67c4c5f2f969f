"""A joint fit of astrophysical and primordial black holes to a catalog of events."""
