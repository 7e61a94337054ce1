"""The interest cost of debt under simulated rates, currencies and inflation."""
