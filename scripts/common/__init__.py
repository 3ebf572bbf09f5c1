"""What the commands share. `environment` needs only the standard library."""
