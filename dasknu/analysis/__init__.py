"""What the products share to open stores, check users' arrays, and make tables and figures."""
