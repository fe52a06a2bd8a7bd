//! Where the detector looks, and which frequencies of the volume it measures.

use std::fmt;
use std::ops::Range;

/// The extents of an array, slowest axis first.
pub type Dim = [usize; 3];

/// The bytes in an array, as a float so that an absurd size cannot overflow.
pub fn bytes(dim: Dim) -> f64 {
    dim.iter().fold(size_of::<f32>() as f64, |bytes, &side| bytes * side as f64)
}

/// The longest side of a volume or detector. It keeps every size product far inside 64 bits.
const MAX_SIDE: usize = 1 << 17;

/// The size of a volume in voxels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    /// Slices, along the rotation axis.
    pub z: usize,
    /// Rows of a slice.
    pub y: usize,
    /// Columns of a slice.
    pub x: usize,
}

impl Shape {
    /// A shape from its sides, in the order that files and flags use.
    pub fn new(z: usize, y: usize, x: usize) -> Self {
        Self { z, y, x }
    }

    /// The default volume for a detector, at a tilt in degrees.
    pub fn seen_by(rows: usize, columns: usize, tilt: f64) -> Self {
        // Without the slack, cos 60° rounds the wrong way and adds two slices.
        let half = rows as f64 / (2.0 * tilt.to_radians().cos()) - 1e-9;
        Self::new((half.ceil() as usize).saturating_mul(2), columns, columns)
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} x {} x {}", self.z, self.y, self.x)
    }
}

#[derive(Debug, thiserror::Error, PartialEq)]
pub enum GeometryError {
    #[error("the volume is {0}; every side must be from 1 to {MAX_SIDE}")]
    Volume(Shape),
    #[error("the detector is {0} x {1}; both sides must be from 1 to {MAX_SIDE}")]
    Detector(usize, usize),
    #[error("the scan has no views")]
    NoViews,
    #[error("the angle of view {0} is {1}; every angle must be finite")]
    Angle(usize, f64),
    #[error("the tilt is {0}°; it must lie strictly between -90° and 90°, where 0° is tomography")]
    Tilt(f64),
    #[error("the rotation axis {0} is off the detector, whose columns run from 0 to {1}")]
    Axis(f64, usize),
}

/// A volume, a detector and the views that join them.
#[derive(Clone, Debug, PartialEq)]
pub struct Geometry {
    shape: Shape,
    rows: usize,
    columns: usize,
    angles: Vec<f64>,
    tilt: f64,
    axis: f64,
    /// The Z of the middle slice.
    lift: isize,
    /// The Y and X of the middle of a slice.
    centre: [isize; 2],
}

impl Geometry {
    /// Checks and builds a geometry. `angles` and `tilt` are in degrees, `axis` in columns.
    pub fn new(
        shape: Shape,
        rows: usize,
        columns: usize,
        angles: &[f64],
        tilt: f64,
        axis: f64,
    ) -> Result<Self, GeometryError> {
        let allowed = |sides: &[usize]| sides.iter().all(|side| (1..=MAX_SIDE).contains(side));
        if tilt.is_nan() || tilt.abs() >= 90.0 {
            return Err(GeometryError::Tilt(tilt));
        }
        if !allowed(&[rows, columns]) {
            return Err(GeometryError::Detector(rows, columns));
        }
        if !allowed(&[shape.z, shape.y, shape.x]) {
            return Err(GeometryError::Volume(shape));
        }
        if angles.is_empty() {
            return Err(GeometryError::NoViews);
        }
        if let Some(view) = angles.iter().position(|angle| !angle.is_finite()) {
            return Err(GeometryError::Angle(view, angles[view]));
        }
        if !(-0.5..=columns as f64 - 0.5).contains(&axis) {
            return Err(GeometryError::Axis(axis, columns - 1));
        }
        let angles = angles.iter().map(|angle| angle.to_radians()).collect();
        Ok(Self { shape, rows, columns, angles, tilt: tilt.to_radians(), axis, lift: 0, centre: [0; 2] })
    }

    /// The same views of another volume, on a detector grown by a margin on every side.
    pub fn padded(&self, shape: Shape, rows: usize, columns: usize) -> Result<Self, GeometryError> {
        let axis = self.axis + columns as f64;
        let checked = Self::new(shape, self.rows + 2 * rows, self.columns + 2 * columns, &[0.0], 0.0, axis)?;
        Ok(Self {
            angles: self.angles.clone(),
            tilt: self.tilt,
            lift: self.lift,
            centre: self.centre,
            ..checked
        })
    }

    /// The same volume, in only the views with these indices.
    pub fn with_views(&self, views: &[usize]) -> Self {
        Self { angles: views.iter().map(|&view| self.angles[view]).collect(), ..self.clone() }
    }

    /// Where the points fall in a view: the row and the column of each Z, Y and X.
    pub fn shadow_in(&self, view: usize) -> impl Fn([f64; 3]) -> [f64; 2] + Copy + use<> {
        let (sin, cos) = self.angles[view].sin_cos();
        let (lift, level) = self.tilt.sin_cos();
        let [row, axis] = [(self.rows / 2) as f64, self.axis];
        move |[z, y, x]| [row + z * level - lift * (x * sin - y * cos), axis + x * cos + y * sin]
    }

    /// The thickness of a plate with this slope along Y and X, as a share of the path of a view's rays through it.
    pub fn steepness(&self, view: usize, slope: [f64; 2]) -> f64 {
        let (sin, cos) = self.angles[view].sin_cos();
        (self.tilt.sin() + self.tilt.cos() * (slope[0] * cos - slope[1] * sin)).abs()
    }

    /// The same views of other slices, which are given by their Z.
    pub fn with_slices(&self, slices: Range<isize>) -> Result<Self, GeometryError> {
        let resized = self.padded(Shape { z: slices.len(), ..self.shape }, 0, 0)?;
        Ok(Self { lift: slices.start + (slices.len() / 2) as isize, ..resized })
    }

    /// The same views of slices whose middle is at this Y and X. The Fourier projector cannot follow that.
    pub fn with_centre(&self, centre: [isize; 2]) -> Self {
        Self { centre, ..self.clone() }
    }

    pub fn centre(&self) -> [isize; 2] {
        self.centre
    }

    /// The Y of the volume's first row, which is the highest, and the X of its first column.
    pub fn corner(&self) -> [isize; 2] {
        [self.centre[0] + ((self.shape.y - 1) / 2) as isize, self.centre[1] - (self.shape.x / 2) as isize]
    }

    /// The Y and X of a place among the rows and columns of a slice.
    pub fn position(&self, [row, column]: [f64; 2]) -> [f64; 2] {
        let [top, left] = self.corner();
        [top as f64 - row, left as f64 + column]
    }

    /// The Z of the volume's slices. They lie around 0 unless [`Self::with_slices`] has moved them.
    pub fn slices(&self) -> Range<isize> {
        let first = self.lift - (self.shape.z / 2) as isize;
        first..first + self.shape.z as isize
    }

    /// The rows and columns of margin with which no voxel wraps around onto the measured detector.
    pub fn clearance(&self) -> [usize; 2] {
        let radius = (self.shape.x as f64).hypot(self.shape.y as f64) / 2.0;
        let height = (self.shape.z / 2 + self.lift.unsigned_abs()) as f64 * self.tilt.cos()
            + radius * self.tilt.sin().abs();
        // What leaves one edge runs through both margins before it meets the view again.
        let past = |reach: f64, room: f64| ((reach - room).max(0.0) / 2.0).ceil() as usize;
        let nearer_edge = self.axis.min((self.columns - 1) as f64 - self.axis);
        [past(height, ((self.rows - 1) / 2) as f64), past(radius, nearer_edge)]
    }

    pub fn shape(&self) -> Shape {
        self.shape
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn columns(&self) -> usize {
        self.columns
    }

    /// The rotation of each view, in radians.
    pub fn angles(&self) -> &[f64] {
        &self.angles
    }

    /// The laminography angle, in radians.
    pub fn tilt(&self) -> f64 {
        self.tilt
    }

    /// The detector column of the rotation axis.
    pub fn axis(&self) -> f64 {
        self.axis
    }

    pub fn volume_dim(&self) -> Dim {
        [self.shape.y, self.shape.z, self.shape.x]
    }

    pub fn planes_dim(&self) -> Dim {
        [self.shape.y, self.planes(), 2 * self.shape.x]
    }

    /// Extents of the samples array. Sample `i` of a row has `ku = (i - columns/2) / columns`.
    pub fn samples_dim(&self) -> Dim {
        [self.angles.len(), self.planes(), 2 * self.line()]
    }

    pub fn views_dim(&self) -> Dim {
        [self.angles.len(), self.rows, self.columns]
    }

    /// The volume is real, so only kv ≥ 0 is kept.
    pub(crate) fn planes(&self) -> usize {
        self.rows / 2 + 1
    }

    /// Samples per view and plane: an even detector has both ku = -½ and ku = +½.
    pub(crate) fn line(&self) -> usize {
        self.columns / 2 * 2 + 1
    }

    pub(crate) fn ku(&self, sample: usize) -> f64 {
        (sample as f64 - (self.columns / 2) as f64) / self.columns as f64
    }

    /// The step in ξZ from one plane to the next.
    pub(crate) fn plane_step(&self) -> f64 {
        self.tilt.cos() / self.rows as f64
    }

    /// Whether a sample stands for the detector frequency (ku, kv), and whether for (-ku, -kv).
    /// Detector frequencies lie in [-½, ½), so a Nyquist sample stands for at most one.
    pub(crate) fn stands_for(&self, plane: usize, sample: usize) -> (bool, bool) {
        let even = self.columns.is_multiple_of(2);
        let itself = 2 * plane < self.rows && !(even && sample == self.columns);
        let mirror = plane > 0 && !(even && sample == 0);
        (itself, mirror)
    }

    /// The factor on a sample that gives the half spectrum the norm of the views.
    pub(crate) fn sample_scale(&self, plane: usize, sample: usize) -> f64 {
        let (itself, mirror) = self.stands_for(plane, sample);
        (f64::from(u8::from(itself) + u8::from(mirror)) / (self.rows * self.columns) as f64).sqrt()
    }
}
