"""A user's file in, samples and times out. `SensorFile` opens any of them."""
