"""Vector code: a small language of lane values, its compiler, and the walks that drive it."""
