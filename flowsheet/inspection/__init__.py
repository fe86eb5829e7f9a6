"""What looks at a whole model file, and so sits above every job: `check` and the JSON Schema."""
