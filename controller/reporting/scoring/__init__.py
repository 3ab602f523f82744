"""How well a fleet followed a regulation signal."""
