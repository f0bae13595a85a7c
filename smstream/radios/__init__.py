"""Live inputs: one module per radio or program."""
