"""The release, as recordings and logs name it."""

VERSION = "0.1.0"
SOFTWARE = f"labctl {VERSION}"
