"""From tallies to the rate cube."""
