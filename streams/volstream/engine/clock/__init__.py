"""When markets trade, and which bar a moment belongs to."""
