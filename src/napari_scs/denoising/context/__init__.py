"""Context shrinkage: each coefficient is shrunk by an amount that depends on its neighbours."""
