"""What runs on the robot to install a bundle. Apart from `probe`, it needs only the standard library."""
