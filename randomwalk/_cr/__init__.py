"""The stationary law by cyclic reduction in quasi-Toeplitz arithmetic."""
