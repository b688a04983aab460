"""What a command writes and says."""
