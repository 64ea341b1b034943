"""Multichannel IQ recordings, which are read in blocks however long they are."""
