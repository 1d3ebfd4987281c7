// A quarter of a rubber plate with a hole, in metres. Mesh it with: gmsh plate.geo -2
length = 0.04;
width = 0.02;
radius = 0.008;
coarse = 0.0025;
fine = 0.0007;

Point(1) = {0, 0, 0, fine};
Point(2) = {radius, 0, 0, fine};
Point(3) = {length, 0, 0, coarse};
Point(4) = {length, width, 0, coarse};
Point(5) = {0, width, 0, coarse};
Point(6) = {0, radius, 0, fine};
Line(1) = {2, 3};
Line(2) = {3, 4};
Line(3) = {4, 5};
Line(4) = {5, 6};
Circle(5) = {6, 1, 2};
Curve Loop(1) = {1:5};
Plane Surface(1) = {1};

// These names become the sides and the region of the case.
Physical Curve("bottom") = {1};
Physical Curve("grip") = {2};
Physical Curve("top") = {3};
Physical Curve("left") = {4};
Physical Curve("hole") = {5};
Physical Surface("rubber") = {1};

// Quadrilaterals alone, of first order.
Mesh.Algorithm = 6;
Mesh.RecombineAll = 1;
Mesh.RecombinationAlgorithm = 3;
Mesh.Smoothing = 10;
Mesh.ElementOrder = 1;
