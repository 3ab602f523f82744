"""The strategy stage: who decides in this cycle, and what they wish for."""
