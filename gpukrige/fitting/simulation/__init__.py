"""What a simulation needs beyond the model of the map."""
