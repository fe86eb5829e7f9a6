"""Components and property models."""
