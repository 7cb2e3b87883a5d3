"""Project files, and the runs made from them."""
