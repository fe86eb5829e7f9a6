"""The parts of `reconcile`: fitting rows, finding faulty meters, and saying how well each value is known."""
