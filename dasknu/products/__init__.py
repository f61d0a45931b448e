"""What a run can measure and write: one package for each entry of `dasknu.registry.PRODUCTS`."""
