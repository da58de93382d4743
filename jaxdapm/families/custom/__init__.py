"""Models that users write themselves. `jaxdapm.engine` is their public face."""
