"""The convex randomized policy of Coffman, Bušić and Barooah."""
