"""What kriging chooses when it is not told: the scale, the sills of a stack, and the record of it all."""
