"""The kernels that the live detector and the batch decomposition share."""
