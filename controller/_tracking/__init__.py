"""Clients that steer the deployed beam: along a timed list, or for a rotator's clients."""
