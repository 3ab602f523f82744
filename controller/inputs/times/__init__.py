"""From a table's dates and times of day to seconds since 1970."""
