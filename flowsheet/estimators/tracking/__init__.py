"""Following a dynamic model through rows of readings: the extended Kalman filter and the moving horizon."""
