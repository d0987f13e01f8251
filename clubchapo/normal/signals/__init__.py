"""The numbers that an observation gives to the charts: levels, steps, jumps, residuals and shapes."""
