"""From a frame to the bearings of the fiducial markers in it."""
