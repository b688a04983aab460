"""What `make on-gpu` runs on a machine with a card. It downloads nothing."""
