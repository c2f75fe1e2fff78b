"""Detection over recordings on disk: one file or many, here or on a Dask cluster."""
