"""Streams, unit operations, and the Flowsheet that joins them."""
