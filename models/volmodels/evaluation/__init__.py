"""How good a forecast was: losses, comparisons between models, and tests of VaR and ES."""
