"""From a model in plain torch to a program for the kernel. docs/architecture.md follows the steps."""
