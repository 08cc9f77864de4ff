"""The default regression of the environment: splines and products of the features."""
