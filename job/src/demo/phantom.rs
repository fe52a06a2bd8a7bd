//! A ball-grid package on a round substrate, and its exact line integrals.

use std::f64::consts::TAU;

use lamino_fourier::Geometry;
use ndarray::{Array3, Zip};

/// The heights, in voxels, of the solder balls and of the tracks.
pub(super) const BALLS: f64 = 6.0;
pub(super) const TRACKS: f64 = -6.0;

/// (Z, Y, X) in voxels.
type Vector = [f64; 3];

enum Form {
    Ball {
        radius: f64,
    },
    /// Upright, along Z.
    Disc {
        radius: f64,
        half_height: f64,
    },
    /// Turned about Z by the angle whose sine and cosine are given.
    Bar {
        half: Vector,
        turn: (f64, f64),
    },
}

struct Solid {
    centre: Vector,
    form: Form,
    attenuation: f64,
}

/// Solids whose attenuations add where they overlap.
pub(crate) struct Phantom(Vec<Solid>);

fn dot(a: Vector, b: Vector) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

/// The stretch of the line `from + t along` that is within `radius` of the origin. Zeroing some
/// components of both makes the ball a cylinder or a slab.
fn chord(from: Vector, along: Vector, radius: f64) -> (f64, f64) {
    let a = dot(along, along);
    let b = dot(from, along);
    let c = dot(from, from) - radius * radius;
    match b * b - a * c {
        _ if a < 1e-18 && c <= 0.0 => (f64::MIN, f64::MAX),
        square if square > 0.0 => ((-b - square.sqrt()) / a, (-b + square.sqrt()) / a),
        _ => (0.0, 0.0),
    }
}

impl Solid {
    /// The part of the stretch `t` of the line `from + t along` that is inside, times the attenuation.
    fn integral(&self, from: Vector, along: Vector, t: (f64, f64)) -> f64 {
        let from = [0, 1, 2].map(|i| from[i] - self.centre[i]);
        let cut = |t: (f64, f64), project: &dyn Fn(Vector) -> Vector, radius| {
            let (enter, leave) = chord(project(from), project(along), radius);
            (t.0.max(enter), t.1.min(leave))
        };
        let (enter, leave) = match self.form {
            Form::Ball { radius } => cut(t, &|v| v, radius),
            Form::Disc { radius, half_height } => {
                cut(cut(t, &|v| [v[0], 0.0, 0.0], half_height), &|v| [0.0, v[1], v[2]], radius)
            }
            Form::Bar { half, turn: (sin, cos) } => {
                let faces = [[1.0, 0.0, 0.0], [0.0, cos, -sin], [0.0, sin, cos]];
                faces.iter().zip(half).fold(t, |t, (&face, half)| cut(t, &|v| [dot(v, face), 0.0, 0.0], half))
            }
        };
        self.attenuation * (leave - enter).max(0.0)
    }

    fn reach(&self) -> f64 {
        match self.form {
            Form::Ball { radius } => radius,
            Form::Disc { radius, half_height } => radius.hypot(half_height),
            Form::Bar { half, .. } => dot(half, half).sqrt(),
        }
    }
}

impl Phantom {
    /// One ball is missing and three have voids: the faults that such a scan is made to find.
    pub(crate) fn package() -> Self {
        let solid = |centre, form, attenuation| Solid { centre, form, attenuation };
        let mut solids = vec![solid([0.0; 3], Form::Disc { radius: 56.0, half_height: 12.0 }, 0.003)];
        for place in (0..36).filter(|&place| place != 22) {
            let centre = [BALLS, 13.0 * (f64::from(place / 6) - 2.5), 13.0 * (f64::from(place % 6) - 2.5)];
            solids.push(solid(centre, Form::Ball { radius: 4.5 }, 0.025));
            if [7, 16, 26].contains(&place) {
                solids.push(solid(centre, Form::Ball { radius: 2.0 }, -0.025));
            }
        }
        for track in 0..18 {
            let (sin, cos) = (TAU * (f64::from(track) + 0.3) / 18.0).sin_cos();
            let inner = 14.0;
            let outer = 38.0 + 5.0 * f64::from(track % 3);
            let at = |radius: f64| [TRACKS, radius * sin, radius * cos];
            let half = [1.5, 1.2, (outer - inner) / 2.0];
            solids.push(solid(at((inner + outer) / 2.0), Form::Bar { half, turn: (sin, cos) }, 0.022));
            solids.push(solid(at(outer + 2.8), Form::Disc { radius: 3.0, half_height: 1.5 }, 0.022));
        }
        solids.push(solid([TRACKS, 0.0, 0.0], Form::Bar { half: [2.5, 7.0, 7.0], turn: (0.0, 1.0) }, 0.012));
        Self(solids)
    }

    /// The mean of four parallel rays through the unit square spanned by `sides` about `centre`.
    fn pencil(&self, centre: Vector, sides: [Vector; 2], along: Vector, t: (f64, f64)) -> f32 {
        let near = |solid: &&Solid| {
            let to = [0, 1, 2].map(|i| solid.centre[i] - centre[i]);
            dot(to, sides[0]).powi(2) + dot(to, sides[1]).powi(2) < (solid.reach() + 1.0).powi(2)
        };
        let starts = [[-0.25, -0.25], [-0.25, 0.25], [0.25, -0.25], [0.25, 0.25]]
            .map(|[a, b]| [0, 1, 2].map(|i| centre[i] + a * sides[0][i] + b * sides[1][i]));
        let total = |solid: &Solid| starts.iter().map(|&start| solid.integral(start, along, t)).sum::<f64>();
        (self.0.iter().filter(near).map(total).sum::<f64>() / 4.0) as f32
    }

    /// The mean attenuation in each voxel, indexed (z, y, x).
    pub(super) fn volume(&self, geometry: &Geometry) -> Array3<f32> {
        let shape = geometry.shape();
        let mut volume = Array3::zeros((shape.z, shape.y, shape.x));
        Zip::indexed(&mut volume).par_for_each(|(z, y, x), voxel| {
            let centre = [(z, shape.z), (shape.y - 1 - y, shape.y), (x, shape.x)]
                .map(|(at, len)| at as f64 - (len / 2) as f64);
            *voxel = self.pencil(centre, [[0.0, 1.0, 0.0], [0.0, 0.0, 1.0]], [1.0, 0.0, 0.0], (-0.5, 0.5));
        });
        volume
    }

    /// The line integrals, by ray tracing, which shares nothing with the Fourier projector.
    pub(crate) fn views(&self, geometry: &Geometry) -> Array3<f32> {
        let (lift, level) = geometry.tilt().sin_cos();
        let turns: Vec<_> = geometry.angles().iter().map(|angle| angle.sin_cos()).collect();
        let mut views = Array3::zeros(geometry.views_dim());
        Zip::indexed(&mut views).par_for_each(|(view, row, column), pixel| {
            let (sin, cos) = turns[view];
            let sides @ [across, down] = [[0.0, sin, cos], [level, lift * cos, -lift * sin]];
            let s = column as f64 - geometry.axis();
            let t = row as f64 - (geometry.rows() / 2) as f64;
            let centre = [0, 1, 2].map(|i| s * across[i] + t * down[i]);
            *pixel = self.pencil(centre, sides, [lift, -level * cos, level * sin], (f64::MIN, f64::MAX));
        });
        views
    }
}
