"""Checks the settings and the servers of a deployment. It creates and changes nothing."""
