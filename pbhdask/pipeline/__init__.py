"""The task graph, and the clusters that run it."""
