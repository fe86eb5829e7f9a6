"""Variables, units of measure, expressions, the compiled System, and errors."""
