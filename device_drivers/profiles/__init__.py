"""Device profiles: their format, the built-in ones, and how raw values are read by them."""
