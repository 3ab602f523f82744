"""Build the simulated houses that a site asks for."""
