"""HTML reports and plots, of real and simulated runs."""
