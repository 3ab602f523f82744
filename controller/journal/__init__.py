"""Store the ledger's accounts before a write is sent, find them again, and say what they owe."""
