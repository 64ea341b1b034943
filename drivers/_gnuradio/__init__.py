"""A GNU Radio flowgraph of stock blocks, reached through ZMQ alone."""
