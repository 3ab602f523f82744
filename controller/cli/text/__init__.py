"""Each command's result in words: the answer first, and the detail only with `-v`."""
