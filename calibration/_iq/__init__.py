"""From every channel's samples to their covariance, and the signals in it. Nothing here reads a file."""
