// A pipe of radius 1/2 that comes in along x, turns through a right angle, and leaves along y.
// gmsh -3 pipe.geo
SetFactory("OpenCASCADE");
radius = 0.5;
bend = 1.25;  // the radius of the centre line
before = 1;
after = 2;

Cylinder(1) = {-before, 0, 0, before, 0, 0, radius};
Torus(2) = {0, bend, 0, bend, radius, Pi/2};
Rotate {{0, 0, 1}, {0, bend, 0}, -Pi/2} { Volume{2}; }
Cylinder(3) = {bend, bend, 0, 0, after, 0, radius};
BooleanUnion(4) = { Volume{1}; Delete; }{ Volume{2, 3}; Delete; };

e = 1e-3;
inlet() = Surface In BoundingBox{-before - e, -9, -9, -before + e, 9, 9};
outlet() = Surface In BoundingBox{-9, bend + after - e, -9, 9, bend + after + e, 9};
walls() = Abs(Boundary{ Volume{4}; });
walls() -= {inlet(), outlet()};

Physical Surface("inlet", 1) = {inlet()};
Physical Surface("outlet", 2) = {outlet()};
Physical Surface("walls", 3) = {walls()};
Physical Volume("fluid", 1) = {4};

Mesh.MeshSizeMax = 0.2;
Mesh.ElementOrder = 2;
Mesh.MshFileVersion = 4.1;
Mesh.Binary = 1;
