"""One job over many captures, on Dask."""
