"""The release, and the version of what it stores."""

VERSION = "0.1.0"

# Of project files, manifests, quality.json and output tables together.
FORMAT_VERSION = 1
