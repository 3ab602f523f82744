"""The safety rules, enforced between every strategy and the links."""
