"""Read `site.toml` and what it refers to."""
