// A rubber bush with two voids, bonded to a shaft and a sleeve.  gmsh -3 -bin -format msh22 bush.geo
SetFactory("OpenCASCADE");
Cylinder(1) = {0, 0, 0, 0, 0, 0.6, 1};
Cylinder(2) = {0, 0, 0, 0, 0, 0.6, 0.4};
Cylinder(3) = {0.7, 0, 0, 0, 0, 0.6, 0.17};
Cylinder(4) = {-0.7, 0, 0, 0, 0, 0.6, 0.17};
BooleanDifference(5) = { Volume{1}; Delete; }{ Volume{2, 3, 4}; Delete; };
Physical Volume("body") = {5};
Physical Surface("shaft") = Surface In BoundingBox{-0.41, -0.41, -0.01, 0.41, 0.41, 0.61};
outer() = Boundary{ Volume{5}; };
Physical Surface("sleeve") = {outer(0)};
Mesh.MeshSizeMax = 0.078;
