// The section of a waisted rubber mount between two steel plates, in metres. Mesh it with: gmsh mount.geo -2
radius = 0.025;
waist = 0.019;
height = 0.03;
plate = 0.003;
coarse = 0.004;
fine = 0.002;

Point(1) = {0, -plate, 0, coarse};
Point(2) = {radius, -plate, 0, coarse};
Point(3) = {radius, 0, 0, fine};
Point(4) = {radius, height, 0, fine};
Point(5) = {radius, height + plate, 0, coarse};
Point(6) = {0, height + plate, 0, coarse};
Point(7) = {0, height, 0, coarse};
Point(8) = {0, 0, 0, coarse};
depth = radius - waist;
Point(9) = {waist + (depth^2 + height^2 / 4) / (2 * depth), height / 2, 0};

Line(1) = {1, 2};
Line(2) = {2, 3};
Circle(3) = {3, 9, 4};
Line(4) = {4, 5};
Line(5) = {5, 6};
Line(6) = {6, 7};
Line(7) = {7, 8};
Line(8) = {8, 1};
Line(9) = {8, 3};
Line(10) = {7, 4};
Curve Loop(1) = {9, 3, -10, 7};
Curve Loop(2) = {1, 2, -9, 8};
Curve Loop(3) = {10, 4, 5, 6};
Plane Surface(1) = {1};
Plane Surface(2) = {2};
Plane Surface(3) = {3};

Physical Curve("base") = {1};
Physical Curve("flank") = {3};
Physical Curve("top") = {5};
Physical Surface("rubber") = {1};
Physical Surface("steel") = {2, 3};

Mesh.ElementOrder = 2;
