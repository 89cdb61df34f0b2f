"""From files of any supported kind to MNE recordings with named events."""
