"""Torch functions of cells and their Gauss points, traced and compiled into vectorised loops."""
