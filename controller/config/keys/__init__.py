"""The tables and keys of `site.toml`, and the values that they take."""
