"""Where ranges and positions go. To add an output, add a module here with a subclass of `base.Output`."""
