"""The station's sockets and threads."""
