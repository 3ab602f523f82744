"""The estimate stage: from a snapshot to the fleet's state."""
