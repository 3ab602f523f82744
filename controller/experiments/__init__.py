"""`experiment`: run a plan of trials on a bench, under the guard."""
