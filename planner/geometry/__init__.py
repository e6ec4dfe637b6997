"""What a camera can see, and where a robot fits."""
