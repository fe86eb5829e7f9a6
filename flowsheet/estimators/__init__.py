"""Questions put to a model and data: reconcile, estimate, track."""
