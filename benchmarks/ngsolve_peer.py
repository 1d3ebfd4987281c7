"""The staggered scheme in NGSolve: an independent answer, and the speed to beat.

    pip install ngsolve meshio
    python ngsolve_peer.py CASE.toml --out DIR      # writes DIR/history.csv, prints the stepping time

It reads plain case files, trusted ones only (expressions go to eval), and uses
the same spaces and Gauss rules, so a correct solver agrees with it to solver tolerance: Q1, or P2 on
straight tetrahedra. With P2, initial and prescribed values must be linear in x, y and z.
"""

import argparse
import csv
import itertools
import json
import math
import time
import tomllib
from pathlib import Path

import netgen.meshing as nm
import ngsolve as ng
import numpy as np

AXES = "xyz"
GAUSS_T, GAUSS_W = np.polynomial.legendre.leggauss(5)


def grid(size, cells):
    d = len(size)
    index = np.arange(np.prod([n + 1 for n in cells])).reshape([n + 1 for n in cells])
    lines = [np.linspace(0, s, n + 1) for s, n in zip(size, cells)]
    points = np.stack(np.meshgrid(*lines, indexing="ij"), -1).reshape(-1, d)

    def connect(ids):
        ring = [(0,), (1,)] if ids.ndim == 1 else [(0, 0), (1, 0), (1, 1), (0, 1)]
        if ids.ndim == 3:
            ring = [(*c, z) for z in (0, 1) for c in ring]
        cut = [tuple(slice(o, n - 1 + o) for o, n in zip(c, ids.shape)) for c in ring]
        return np.stack([ids[c].ravel() for c in cut], 1)

    names = [("left", "right"), ("bottom", "top"), ("back", "front")]
    sides = {names[a][s]: connect(index.take(-s, a)) for a in range(d) for s in (0, 1)}
    return points, connect(index), sides


def annulus(radii, cells):
    nr, na = cells
    r, phi = np.meshgrid(np.linspace(*radii, nr + 1), np.arange(na) * 2 * np.pi / na, indexing="ij")
    points = np.stack([r * np.cos(phi), r * np.sin(phi)], -1).reshape(-1, 2)
    a = np.arange(len(points)).reshape(nr + 1, na)
    b = np.roll(a, -1, 1)
    quads = np.stack([a[:-1], a[1:], b[1:], b[:-1]], -1).reshape(-1, 4)
    return points, quads, {"inner": np.stack([a[0], b[0]], 1), "outer": np.stack([a[-1], b[-1]], 1)}


def from_file(path):
    import meshio

    m = meshio.read(path)
    kinds = ("hexahedron", "quad", 3), ("tetra", "triangle", 3), ("quad", "line", 2)
    body, face, d = next(kind for kind in kinds if kind[0] in m.cells_dict)
    tags = m.cell_data_dict["gmsh:physical"][face]
    sides = {n: m.cells_dict[face][tags == t] for n, (t, dim) in m.field_data.items() if dim == d - 1}
    return m.points[:, :d], m.cells_dict[body], sides


def make_mesh(spec, folder):
    if "file" in spec:
        points, cells, sides = from_file(folder / spec["file"])
    elif spec["shape"] == "annulus":
        points, cells, sides = annulus(spec["radii"], spec["cells"])
    else:
        points, cells, sides = grid(spec["size"], spec["cells"])
    d = points.shape[1]
    mesh = nm.Mesh(dim=d)
    mesh.AddPoints(np.ascontiguousarray(np.pad(points, ((0, 0), (0, 3 - d)))))
    for dim, name, block in [(d, "body", cells)] + [(d - 1, n, f) for n, f in sides.items()]:
        region = mesh.AddRegion(name, dim=dim)
        mesh.AddElements(dim=dim, index=region, data=np.ascontiguousarray(block, dtype=np.int32), base=0)
    return ng.Mesh(mesh), points, sides


def evaluate(value, t, coords, lib):
    """A number, an expression in x, y, z, t, or a table of [t, value] rows, at time t."""
    if isinstance(value, list):
        return float(np.interp(t, *zip(*value)))
    if isinstance(value, str):
        names = {n: getattr(lib, n) for n in ("sin", "cos", "exp", "log", "sqrt")}
        return eval(value, {"__builtins__": {}}, names | dict(zip(AXES, coords)) | {"t": t, "pi": math.pi})
    return value


class StepMean:
    """A load's mean over the current step, as a coefficient function."""

    def __init__(self):
        self.start, self.tau, self.tables = ng.Parameter(0), ng.Parameter(1), []

    def __call__(self, value):
        if isinstance(value, list):
            self.tables.append((ng.Parameter(0), value))
            return self.tables[-1][0]
        if not isinstance(value, str):
            return ng.CF(value)
        times = [self.start + self.tau * float(p + 1) / 2 for p in GAUSS_T]
        return sum(
            float(w) / 2 * ng.CF(evaluate(value, t, (ng.x, ng.y, ng.z), ng)) for w, t in zip(GAUSS_W, times)
        )

    def move(self, t0, t1):
        self.start.Set(t0)
        self.tau.Set(t1 - t0)
        for parameter, rows in self.tables:
            ts = np.array([t0] + [t for t, _ in rows if t0 < t < t1] + [t1])
            parameter.Set(np.trapezoid(np.interp(ts, *zip(*rows)), ts) / (t1 - t0))


class Material:
    def __init__(self, spec, d):
        self.el, self.cpl, self.d = spec["elastic"], spec["coupling"], d
        self.nu, self.k = spec["viscosity"]["nu"], spec["conductivity"]["k"]

    def well(self, C, eps):
        J = ng.sqrt(ng.Det(C))
        trace = ng.Trace(C) + (3 - self.d)
        if eps:
            trace = trace + eps**2 * C[0, 0] + eps * (C[0, 1] + C[1, 0])
        shear, bulk = ng.exp(-2 / 3 * ng.log(J)) * trace - 3, J + 1 / J - 2
        if self.el.get("power", 1) == 2:
            shear, bulk = shear * shear, bulk * bulk
        return self.el["mu"] * shear + self.el["lambda"] * bulk

    def elastic(self, C, branch):
        """`branch` is the shear strain that picks the lower well; at a tie the two are averaged."""
        if self.el["model"] == "neo-hookean":
            return self.well(C, 0)
        eps = self.el["epsilon"]
        side = ng.IfPos(branch, 0, ng.IfPos(-branch, 1, 0.5))
        return side * self.well(C, eps) + (1 - side) * self.well(C, -eps)

    def free(self, C, theta):
        """W_el + W_cpl without the part that depends on temperature alone."""
        W = self.elastic(C, C[0, 1]) + self.coupling(C, theta, C[0, 1])
        if self.cpl["model"] == "thermal-expansion":
            W = W + self.cpl["beta"] * self.cpl["reference_temperature"] * ng.log(ng.Det(C)) / 2
        return W

    def coupling(self, C, theta, branch):
        if self.cpl["model"] == "shape-memory":
            return self.fraction(theta) * (self.well(C, 0) - self.elastic(C, branch))
        if self.cpl["model"] == "thermal-expansion":
            return -self.cpl["beta"] * theta * ng.log(ng.Det(C)) / 2
        return ng.CF(0)

    def fraction(self, theta):
        return theta / (self.cpl.get("transition_temperature", 1.0) + theta)

    def internal(self, C, theta):
        W = self.cpl["c"] * theta
        if self.cpl["model"] == "shape-memory":
            a = self.fraction(theta)
            W = W + a * a * (self.well(C, 0) - self.elastic(C, C[0, 1]))
        return W


class Newton:
    """Newton's method; each tangent is factored anew on the stored ordering.

    `assemble(residual)` fills `form.mat` and the residual vector at the field's current value.
    """

    def __init__(self, form, assemble, field, solver, linear=False):
        self.form, self.assemble, self.x, self.solver = form, assemble, field.vec, solver
        self.free = field.space.FreeDofs()
        self.r, self.dx, self.base = (field.vec.CreateVector() for _ in range(3))
        self.inverse, self.linear, self.iterations = None, linear, 0
        self.assembly_seconds = 0.0

    def direction(self, lift=None):
        self.iterations += 1
        started = time.perf_counter()
        self.assemble(self.r)
        self.assembly_seconds += time.perf_counter() - started
        if self.inverse is None:
            self.inverse = self.form.mat.Inverse(self.free, inverse=self.solver)
        else:
            self.inverse.Update()
        if lift is not None:
            self.r.data += self.form.mat * lift
        self.dx.data = self.inverse * self.r

    def solve(self, lift, tol, energy=None):
        if np.any(lift.FV().NumPy()):
            self.direction(lift)
            self.x.data += lift - self.dx
            if self.linear:
                return
        for _ in range(200):
            self.direction()
            size = np.abs(self.dx.FV().NumPy()).max()
            self.base.data = self.x
            before = energy() if energy and size > 1e-3 else None
            if before is not None and ng.InnerProduct(self.dx, self.r) < 0:
                self.dx.data *= -1
            for halvings in range(40):
                self.x.data = self.base - 0.5**halvings * self.dx
                if before is None or energy() < before:
                    break
            if size < tol or self.linear:
                return
        raise SystemExit("no convergence")


def run(path, out, solver, tol, native):
    case = tomllib.loads(path.read_text())
    mesh, points, sides = make_mesh(case["mesh"], path.parent)
    d, n = mesh.dim, len(points)
    material, mean = Material(case["material"], d), StepMean()
    tau, linearized = case["time"]["step"], case["time"].get("scheme") == "linearized"

    g = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)
    kinds = {1: ng.SEGM, 2: ng.QUAD, 3: ng.HEX}
    rule = {
        kinds[k]: ng.IntegrationRule(list(itertools.product(g, repeat=k)), [0.5**k] * 2**k) for k in kinds
    }
    rule |= {ng.TET: ng.IntegrationRule(ng.TET, 5), ng.TRIG: ng.IntegrationRule(ng.TRIG, 4)}
    order = 2 if mesh[ng.ElementId(0)].type == ng.TET else 1
    dx = ng.dx(intrules=rule)

    def ds(name):
        return ng.ds(name, intrules=rule)

    def fast(cf, derivatives=0):
        return cf.Compile(realcompile=native, wait=True, maxderiv=derivatives)

    def vector(block, letter):
        return ng.CF(tuple(mean(block.get(letter + a, 0.0)) for a in AXES[:d]))

    held = {
        f"dirichlet{a}": "|".join(b["on"] for b in case.get("displacement", []) if f"u{a}" in b)
        for a in AXES[:d]
    }
    V = ng.VectorH1(mesh, order=order, **held)
    Q = ng.H1(mesh, order=order, dirichlet="|".join(b["on"] for b in case.get("temperature", [])))
    u, u0, theta, theta0 = (ng.GridFunction(s) for s in (V, V, Q, Q))
    theta.vec.FV().NumPy()[:n] = evaluate(case["initial"]["temperature"], 0.0, points.T, np)

    Id = ng.Id(d)
    F0 = Id + ng.Grad(u0)
    C0 = F0.trans * F0

    def strains(displacement):
        F = Id + ng.Grad(displacement)
        C = F.trans * F
        dC = F0.trans * (F - F0) + (F - F0).trans * F0 if linearized else C - C0
        return C, dC, material.nu * ng.InnerProduct(dC, dC)

    w, v = V.TnT()
    C, _, D2 = strains(w)
    stored, work = ng.BilinearForm(V, symmetric=True), ng.LinearForm(V)
    stored += ng.Variation(fast(material.free(C, theta0) + D2 / (2 * tau), derivatives=2) * dx)
    for b in case.get("traction", []):
        work += vector(b, "g") * v * ds(b["on"])
    if "body_force" in case:
        work += vector(case["body_force"], "f") * v * dx

    def assemble_mechanics(r):
        stored.AssembleLinearization(u.vec)
        stored.Apply(u.vec, r)
        r.data -= work.vec

    mechanics = Newton(stored, assemble_mechanics, u, solver)

    C, dC, D2 = strains(u)
    s = ng.Parameter(0)
    if case["time"].get("adiabatic") == "secant":
        adiabatic = material.coupling(C, theta0, C[0, 1]) - material.coupling(C0, theta0, C0[0, 1])
    else:
        adiabatic = material.coupling(C0 + s * dC, theta0, C0[0, 1]).Diff(s)
    heating = D2 / tau**2 + adiabatic / tau
    K = material.k * ng.Det(F0) * ng.Inv(C0)
    p, q = Q.TnT()
    T = (1.0 * theta).MakeVariable()
    internal = material.internal(C, T)
    residual, tangent = ng.LinearForm(Q), ng.BilinearForm(Q, symmetric=True)
    storage = (internal - material.internal(C0, theta0)) / tau - heating
    residual += (fast(storage) * q + fast(K * ng.grad(theta)) * ng.grad(q)) * dx
    tangent += fast(internal.Diff(T) / tau * p * q + K * ng.grad(p) * ng.grad(q)) * dx
    for b in case.get("heat_transfer", []):
        residual += b["kappa"] * (theta - mean(b["ambient"])) * q * ds(b["on"])
        tangent += b["kappa"] * p * q * ds(b["on"])

    def assemble_heat(r):
        tangent.Assemble()
        r.data = residual.Assemble().vec

    heat = Newton(tangent, assemble_heat, theta, solver, linear=material.cpl["model"] != "shape-memory")

    def lift(field, blocks, keys, t):
        step = field.vec.CreateVector()
        step[:] = 0
        for b, (i, key) in itertools.product(blocks, enumerate(keys)):
            if key in b:
                nodes = np.unique(sides[b["on"]])
                target = evaluate(b[key], t, points[nodes].T, np)
                places = i * Q.ndof + nodes
                step.FV().NumPy()[places] = target - field.vec.FV().NumPy()[places]
        return step

    def row(k, dissipated):
        values = {"step": k, "time": k * tau, "dissipated_energy": dissipated}
        for probe in case.get("probe", []):
            at = mesh(*probe["at"])
            values |= {f"{probe['name']}.u{a}": x for a, x in zip(AXES, u(at))}
            values[f"{probe['name']}.temperature"] = theta(at)
        return values

    rows, dissipation = [row(0, 0.0)], fast(D2 / tau) * dx
    started = time.perf_counter()
    for k in range(1, round(case["time"]["end"] / tau) + 1):
        u0.vec.data, theta0.vec.data = u.vec, theta.vec
        mean.move((k - 1) * tau, k * tau)
        work.Assemble()
        moved = lift(u, case.get("displacement", []), [f"u{a}" for a in AXES[:d]], k * tau)
        mechanics.solve(moved, tol, lambda: stored.Energy(u.vec) - ng.InnerProduct(work.vec, u.vec))
        heat.solve(lift(theta, case.get("temperature", []), ["value"], k * tau), tol * 100)
        rows.append(row(k, rows[-1]["dissipated_energy"] + ng.Integrate(dissipation, mesh)))
    seconds = time.perf_counter() - started

    out.mkdir(parents=True, exist_ok=True)
    with open(out / "history.csv", "w", newline="") as file:
        writer = csv.DictWriter(file, rows[0], lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    summary = {
        "stepping_seconds": seconds,
        "iterations": mechanics.iterations,
        "assembly_seconds": mechanics.assembly_seconds,
    }
    (out / "summary.json").write_text(json.dumps(summary))
    print(f"{V.ndof + Q.ndof} unknowns, {mechanics.iterations} Newton iterations, {seconds=:.3f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("case", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--solver", default="sparsecholesky")
    parser.add_argument("--tol", type=float, default=1e-6, help="stop after a Newton update this small")
    parser.add_argument("--native", action="store_true", help="compile the forms to machine code first")
    args = parser.parse_args()
    with ng.TaskManager():
        run(args.case, args.out, args.solver, args.tol, args.native)
