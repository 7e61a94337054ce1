"""Converts between the bytes on a topic and typed messages. Stages never see a wire format."""
