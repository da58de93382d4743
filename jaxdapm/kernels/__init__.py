"""Pure JAX on arrays. Every kernel follows the dtype of its inputs."""
