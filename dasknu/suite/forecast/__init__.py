"""Fisher forecasts from a suite's derivatives and the covariance of its base."""
