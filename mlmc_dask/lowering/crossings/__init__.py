"""What a path can meet within a step: absorbing boundaries, barriers and reflecting walls."""
