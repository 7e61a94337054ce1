"""Networks fed by GARCH: trained in torch, served from exported weights without it."""
