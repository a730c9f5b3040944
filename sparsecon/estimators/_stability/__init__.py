"""How far to trust a choice of features: select on half of the rows, and test on the others."""
