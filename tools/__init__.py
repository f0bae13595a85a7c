"""Scripts for maintainers. Run each from the top of the checkout: ``python -m tools.NAME``."""
