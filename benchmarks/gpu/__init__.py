"""What can be measured of the GPU engine without a GPU."""
