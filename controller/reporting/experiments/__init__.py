"""What an experiment showed, from its log alone."""
