"""What a job asks of a store, and whether a store holds that job."""
