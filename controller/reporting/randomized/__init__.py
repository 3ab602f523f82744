"""What events delivered, by the homes that were drawn to be left alone."""
