"""The parts behind `pipeline.cluster`: where workers come from, and how they are looked after."""
