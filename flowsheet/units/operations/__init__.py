"""One module for each unit operation. A module placed here is found by its class's `type`."""
