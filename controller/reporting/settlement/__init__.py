"""What each event delivered, from a site's log or from a meter's file."""
