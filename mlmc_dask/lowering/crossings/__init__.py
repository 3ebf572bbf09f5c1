"""What a path meets within a step: absorbing boundaries, barriers and reflecting walls."""
