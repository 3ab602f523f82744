"""What the API shows: plain data, read from the published status and from the log."""
