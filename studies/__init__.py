"""Reruns of published results. Each prints our figures beside the published ones."""
