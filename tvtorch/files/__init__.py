"""What users give us and what we give back: cases, meshes, tables, materials and results."""
