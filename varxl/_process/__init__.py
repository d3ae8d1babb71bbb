"""What coefficients and a covariance imply, however they were estimated."""
