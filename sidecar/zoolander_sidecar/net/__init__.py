"""Sockets that both roles use: frames, authenticated links, HTTP."""
