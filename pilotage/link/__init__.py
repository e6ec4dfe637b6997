"""What both ends of the ZeroMQ link share: messages, sockets and CURVE keys."""
