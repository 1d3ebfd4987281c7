"""Figures of histories, fields and meshes."""
