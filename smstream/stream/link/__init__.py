"""The ZeroMQ link between two blocks: sockets, keys, encoding, delivery and the count of samples."""
