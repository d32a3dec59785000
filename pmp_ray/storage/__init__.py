"""Folders of results on disk or on S3: their manifests, Arrow files and earlier formats."""
