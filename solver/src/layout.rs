//! The detector and volume that a method works on, which may be larger than those asked for.

use std::ops::Range;

use lamino_findings::Shadow;
use lamino_fourier::angles::Turn;
use lamino_fourier::{Cosine, Geometry, GeometryError, Shape};

/// Voxels added around the bounds of the sample, for its faint corners.
const SLACK: f64 = 2.0;

/// Slices on either side of a slab. With fewer, a thin sample converges slowly.
const LEAST_AIR: usize = 6;

/// From here on, the next length with small factors is at most a few hundredths further.
const LONG_SIDE: usize = 100;

/// A geometry with a margin around the measured detector.
#[derive(Clone, Debug)]
pub(crate) struct Layout {
    pub(crate) geometry: Geometry,
    /// Rows and columns added on each side.
    pub(crate) margin: [usize; 2],
    /// How much of each margin continues the view's edge. The rest is zero.
    pub(crate) continued: [usize; 2],
}

impl Layout {
    /// For the iterative solver, whose volume has to explain everything in the views.
    /// Without a shadow it works on what was asked for.
    pub(crate) fn for_solver(asked: &Geometry, shadow: Option<&Shadow>) -> Result<Self, GeometryError> {
        let tilt = asked.tilt();
        let mut shape = asked.shape();
        let mut margin = [0, 0];
        if let Some(shadow) = shadow {
            margin = overhang(asked, shadow);
            let rows = asked.rows() + 2 * margin[0];
            let columns = asked.columns() + 2 * margin[1];
            let mut needed = Shape::seen_by(rows, columns, tilt.to_degrees());
            if margin == [0, 0] && Turn::new(asked.angles()).spans_half() {
                let (height, width) = bounds(asked, shadow);
                needed = Shape::new(needed.z.min(height), columns.min(width), columns.min(width));
            }
            shape = Shape::new(shape.z.max(needed.z), shape.y.max(needed.y), shape.x.max(needed.x));
        }
        // The detector is periodic, so slices a whole period apart could not be told from each other.
        let period = (asked.rows() + 2 * margin[0]) as f64 / tilt.cos();
        shape.z = shape.z.min(period.round() as usize);
        Ok(Self { geometry: asked.padded(shape, margin[0], margin[1])?, margin, continued: margin })
    }

    /// With no margin.
    pub(crate) fn bare(geometry: Geometry) -> Self {
        Self { geometry, margin: [0, 0], continued: [0, 0] }
    }

    /// The same detector, for a slab and some air on either side. Its sides are lengths that the preconditioner has.
    pub(crate) fn on_slab(self, slab: &Range<isize>) -> Result<Self, GeometryError> {
        let air = (slab.len() / 7 + 2).max(LEAST_AIR);
        let period = (self.geometry.rows() as f64 / self.geometry.tilt().cos()).round() as usize;
        let depth = Cosine::extended(slab.len() + 2 * air).min(period);
        let first = slab.start - (depth as isize - slab.len() as isize) / 2;
        let Shape { z, y, x } = self.geometry.shape();
        let widened = self.geometry.padded(Shape::new(z, Cosine::extended(y), Cosine::extended(x)), 0, 0)?;
        Ok(Self { geometry: widened.with_slices(first..first + depth as isize)?, ..self })
    }

    /// The same with a few more voxels along each long side that the preconditioner has no transform for.
    pub(crate) fn with_quick_sides(self) -> Result<Self, GeometryError> {
        let Shape { z, y, x } = self.geometry.shape();
        let [z, y, x] = [z, y, x].map(|side| if side < LONG_SIDE { side } else { Cosine::extended(side) });
        let period = (self.geometry.rows() as f64 / self.geometry.tilt().cos()).round() as usize;
        if z > period {
            return Ok(self);
        }
        Ok(Self { geometry: self.geometry.padded(Shape::new(z, y, x), 0, 0)?, ..self })
    }

    /// Whether the sample leaves the view.
    pub(crate) fn overhangs(&self) -> bool {
        self.continued != [0, 0]
    }

    /// For FBP, which makes each voxel by itself but must not wrap around the detector.
    pub(crate) fn for_fbp(asked: &Geometry, shadow: Option<&Shadow>) -> Result<Self, GeometryError> {
        let shape = asked.shape();
        let [rows, columns] = asked.clearance();
        let continued = shadow.map_or([0, 0], |shadow| overhang(asked, shadow));
        // The ramp filter has long tails, and needs twice the width whatever the volume.
        let margin = [rows + continued[0], columns.max(asked.columns().div_ceil(2))];
        Ok(Self { geometry: asked.padded(shape, margin[0], margin[1])?, margin, continued })
    }
}

/// The margin for a sample that leaves the view: a quarter of the detector on each side.
fn overhang(asked: &Geometry, shadow: &Shadow) -> [usize; 2] {
    let rows = asked.rows();
    let columns = asked.columns();
    // Rows mix only as far as the tilt carries a voxel up and down.
    let mixing = (columns as f64 * asked.tilt().sin().abs()).ceil() as usize;
    let quarter = |shaded: &std::ops::Range<usize>, len: usize| match shaded.start == 0 || shaded.end == len {
        true => len.div_ceil(4),
        false => 0,
    };
    [quarter(&shadow.rows, rows).min(mixing), quarter(&shadow.columns, columns)]
}

/// The height and width of a centred box that holds a sample which stays in view. Over half a turn,
/// each point reaches its distance from the axis in columns, and passes its height in rows.
fn bounds(asked: &Geometry, shadow: &Shadow) -> (usize, usize) {
    let reach = |shaded: &std::ops::Range<usize>, centre: f64| {
        (centre - shaded.start as f64).max(shaded.end as f64 - centre)
    };
    let side = |half: f64| 2 * (half + SLACK).ceil() as usize;
    let half_height = reach(&shadow.rows, (asked.rows() / 2) as f64) / asked.tilt().cos();
    (side(half_height), side(reach(&shadow.columns, asked.axis())))
}
