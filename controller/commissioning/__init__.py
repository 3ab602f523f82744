"""Tools for the technician on site."""
