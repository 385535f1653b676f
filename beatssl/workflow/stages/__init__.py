"""One module a stage. Its `check` finds mistakes before any stage has started."""
