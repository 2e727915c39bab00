"""The release number, in a module that the build can read without importing anything else."""

VERSION = "0.4.0"
