"""How good a fit is: scores, warnings and the card."""
