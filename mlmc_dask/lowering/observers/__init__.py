"""What a path keeps account of along its way, without acting on it."""
