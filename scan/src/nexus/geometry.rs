//! The fields of an NXtomo entry that bear on the geometry. Each is honoured, or gets a note.

use ndarray::Array2;

use crate::distances::Distances;
use crate::hdf5::File;
use crate::source::Source;
use crate::stack::{Flips, Stack};
use crate::units::{self, Unit};

/// Smaller turns than this, in degrees, are the noise of a conversion from radians.
const NO_TURN: f64 = 1e-3;

/// Distances that magnify by less than this are a synchrotron's, whose files give the pixel as it is to be used.
const UNMAGNIFIED: f64 = 1.01;

/// The groups of one scan.
pub(super) struct Entry<'a> {
    pub(super) file: &'a File,
    pub(super) names: &'a [String],
    pub(super) root: &'a str,
    pub(super) detector: String,
}

/// What a turn is about.
#[derive(Clone, Copy, PartialEq)]
enum Direction {
    Horizontal,
    Vertical,
    Beam,
    Oblique,
}

struct Rotation<'a> {
    name: &'a str,
    about: Direction,
    /// From -180 to 180. NaN if it changes or has an unknown unit.
    degrees: f64,
}

impl Entry<'_> {
    fn in_detector(&self, field: &str) -> String {
        format!("{}/{field}", self.detector)
    }

    fn in_sample(&self, field: &str) -> String {
        format!("{}/sample/{field}", self.root)
    }

    /// What x, y and z are. Before version 2 of its layout, the nxtomo library had x along the beam.
    fn directions(&self) -> [Direction; 3] {
        let version =
            self.file.group_numbers(self.root, "version").and_then(|numbers| numbers.first().copied());
        match version {
            Some(..2.0) => [Direction::Beam, Direction::Horizontal, Direction::Vertical],
            _ => [Direction::Horizontal, Direction::Vertical, Direction::Beam],
        }
    }

    fn rotation<'n>(&self, name: &'n str) -> Option<Rotation<'n>> {
        let dataset = self.file.find(name).ok()??;
        dataset
            .text("transformation_type")
            .ok()?
            .filter(|kind| kind.trim().eq_ignore_ascii_case("rotation"))?;
        let vector = dataset.numbers("vector").unwrap_or_default();
        let along: Vec<_> = (0..vector.len()).filter(|&axis| vector[axis].abs() > 1e-6).collect();
        let about = match along[..] {
            [axis @ ..3] => self.directions()[axis],
            _ => Direction::Oblique,
        };
        let unit = self.file.unit(name).unwrap_or_else(|| "degrees".into());
        let stated = self.file.number(name).zip(Unit::with_prefix(&unit));
        let degrees = stated.map_or(f64::NAN, |(angle, (unit, parts))| unit.to_degrees(angle / parts));
        Some(Rotation { name, about, degrees: 180.0 - (180.0 - degrees).rem_euclid(360.0) })
    }

    /// The turns of the detector or the sample, other than those by nothing.
    fn rotations(&self, group: &str) -> Vec<Rotation<'_>> {
        let inside = format!("{group}/");
        let names = self.names.iter().filter(|name| name.starts_with(&inside));
        let turns = |rotation: &Rotation| rotation.degrees.is_nan() || rotation.degrees.abs() > NO_TURN;
        names.filter_map(|name| self.rotation(name)).filter(turns).collect()
    }

    /// How the stored frames are mirrored, if the entry says.
    pub(super) fn flips(&self, notes: &mut Vec<String>) -> Option<Flips> {
        let mut flips = Flips::default();
        for Rotation { name, about, degrees } in self.rotations(&self.detector) {
            let half_turn = degrees.abs() > 180.0 - NO_TURN;
            match about {
                Direction::Horizontal if half_turn => flips.up_down ^= true,
                Direction::Vertical if half_turn => flips.left_right ^= true,
                Direction::Beam if half_turn => {
                    flips.up_down ^= true;
                    flips.left_right ^= true;
                }
                Direction::Beam => notes.push(format!(
                    "{name} rolls the detector by {degrees:.3}°, and is not used, since the views show the roll; \
                     --rotate-proj-angle sets it"
                )),
                _ => notes.push(format!("{name} turns the detector, but it is taken to face the beam")),
            }
        }
        // Older files have these, and some have both forms.
        let marked = |field| self.file.number(&self.in_detector(field)).is_some_and(|flag| flag != 0.0);
        flips.left_right |= marked("x_flipped");
        flips.up_down |= marked("y_flipped");

        let ways = match flips {
            Flips { left_right: false, up_down: false } => return None,
            Flips { left_right: true, up_down: false } => "left-right",
            Flips { left_right: false, up_down: true } => "up-down",
            Flips { left_right: true, up_down: true } => "left-right and up-down",
        };
        notes.push(format!(
            "the file marks the detector as flipped {ways}, and that is undone; \
             --rotation-axis, rows and columns count in the restored views"
        ));
        Some(flips)
    }

    /// A pixel's height and its width at the sample, in micrometres.
    pub(super) fn pixel_sides(&self, notes: &mut Vec<String>) -> [Option<f64>; 2] {
        let side = |axis: &str, names: fn(&Self, &str) -> [String; 2], notes: &mut Vec<String>| {
            self.file.pixel_size(&names(self, axis), notes)
        };
        let notes_before = notes.len();
        let at_sample = side("x", Self::names_at_sample, notes);
        let width_of_camera = side("x", Self::names_at_camera, &mut Vec::new());
        let height_of_camera = side("y", Self::names_at_camera, &mut Vec::new());
        // A size at the sample with an unknown unit is not replaced by the camera's.
        let width = match at_sample.is_some() || notes.len() > notes_before {
            true => at_sample,
            false => side("x", Self::names_at_camera, notes).map(|width| width / self.magnification()),
        };
        let aspect = height_of_camera.zip(width_of_camera).map(|(height, width)| height / width);
        let height = at_sample.and(side("y", Self::names_at_sample, &mut Vec::new()));
        [height.or(aspect.zip(width).map(|(aspect, width)| aspect * width)), width]
    }

    fn names_at_sample(&self, axis: &str) -> [String; 2] {
        [
            self.in_sample(&format!("{axis}_pixel_size")),
            self.in_detector(&format!("{axis}_magnified_pixel_size")),
        ]
    }

    fn names_at_camera(&self, axis: &str) -> [String; 2] {
        let field = format!("{axis}_pixel_size");
        [self.in_detector(&field), format!("{}/instrument/detector/{field}", self.root)]
    }

    /// That of the lens and that of the distances together.
    fn magnification(&self) -> f64 {
        let stated = self.file.number(&self.in_detector("magnification"));
        let of_lens = stated.filter(|factor| factor.is_normal() && *factor > 0.0).unwrap_or(1.0);
        let of_distances = self.magnification_of_distances().filter(|&factor| factor > UNMAGNIFIED);
        // Some files give the distances' own magnification under that name.
        of_lens
            * of_distances.filter(|factor| (factor / of_lens - 1.0).abs() > UNMAGNIFIED - 1.0).unwrap_or(1.0)
    }

    fn magnification_of_distances(&self) -> Option<f64> {
        self.distances().map(Distances::magnification)
    }

    /// NeXus counts both from the sample.
    pub(super) fn distances(&self) -> Option<Distances> {
        let before = self.distance(&format!("{}/instrument/source/distance", self.root))? / 1e3;
        let after = self.distance(&self.in_detector("distance"))? / 1e3;
        Distances::new(Some(before), Some(before + after)).filter(|own| own.magnification().is_finite())
    }

    /// The sample's usual place along the rows and the columns.
    pub(super) fn stage_place(&self) -> Option<[f64; 2]> {
        let along = |wanted: Direction| {
            let (axis, _) =
                ["x", "y", "z"].into_iter().zip(self.directions()).find(|(_, own)| *own == wanted)?;
            let name = self.in_sample(&format!("{axis}_translation"));
            let places = self.file.numbers(&name).filter(|places| !places.is_empty())?;
            units::micrometres(crate::median(places), &self.file.unit(&name)?)
        };
        Some([along(Direction::Vertical)?, along(Direction::Horizontal)?])
    }

    /// The sample's one fixed turn about the horizontal, in degrees. Any other tilt gets a note.
    pub(super) fn tilt(&self, notes: &mut Vec<String>) -> Option<f64> {
        let mut tilts = self.rotations(&format!("{}/sample", self.root));
        tilts.retain(|tilt| tilt.about != Direction::Vertical && !tilt.degrees.is_nan());
        if let [Rotation { about: Direction::Horizontal, degrees, .. }] = tilts[..]
            && degrees.abs() < 90.0
        {
            return Some(degrees);
        }
        notes.extend(tilts.iter().map(|Rotation { name, degrees, .. }| {
            format!("{name} tilts the sample by {degrees:.3}°, and is not used; --lamino-angle sets the tilt")
        }));
        None
    }

    /// Each view's translation down the rows and across the columns, in pixels of this width.
    pub(super) fn translations(
        &self,
        views: &Stack,
        pixel: Option<f64>,
        notes: &mut Vec<String>,
    ) -> Option<Vec<[f64; 2]>> {
        let mut translations = None;
        for (axis, direction) in ["x", "y", "z"].into_iter().zip(self.directions()) {
            let name = self.in_sample(&format!("{axis}_translation"));
            let Some(places) = self.file.numbers(&name).and_then(|places| views.pick(places)) else {
                continue;
            };
            let travel = places.iter().copied().fold(f64::MIN, f64::max)
                - places.iter().copied().fold(f64::MAX, f64::min);
            let unit = self.file.unit(&name).unwrap_or_default();
            let pixels_per_unit = units::micrometres(1.0, &unit).zip(pixel).map(|(unit, pixel)| unit / pixel);
            // An encoder's jitter does not show. Without the pixel size, any travel could.
            if travel <= 0.0 || pixels_per_unit.is_some_and(|pixels| travel * pixels <= 0.25) {
                continue;
            }
            let mean = places.iter().sum::<f64>() / places.len() as f64;
            let [_, rows, columns] = views.dim();
            let keeps_sample_in_view =
                |pixels: &f64| mean.is_finite() && travel * pixels < rows.max(columns) as f64;
            let (Some(pixels), Direction::Vertical | Direction::Horizontal) =
                (pixels_per_unit.filter(keeps_sample_in_view), direction)
            else {
                notes.push(format!(
                    "{name} changes by {travel:.3e} {unit} among the views, and is not used to move them"
                ));
                continue;
            };
            let shifts = translations.get_or_insert_with(|| vec![[0.0; 2]; places.len()]);
            for (shift, place) in shifts.iter_mut().zip(places) {
                shift[usize::from(direction == Direction::Horizontal)] = (place - mean) * pixels;
            }
        }
        translations
    }

    fn distance(&self, name: &str) -> Option<f64> {
        units::micrometres(self.file.number(name)?.abs(), &self.file.unit(name)?)
    }

    /// NeXus sets one of the lowest 16 bits for a pixel that is not to be used. The others only describe it.
    pub(super) fn bad_pixels(&self, views: &Stack) -> Option<Array2<bool>> {
        let mask = self.file.find(&self.in_detector("pixel_mask")).ok()??;
        let mut mask = Stack::new(Some(mask).filter(|mask| mask.shape() == &views.dim()[1..])?).ok()?;
        let is_bad = mask.frame(0).ok()?.mapv(|mark| mark as i64 & 0xffff != 0);
        is_bad.iter().any(|&is_bad| is_bad).then_some(is_bad)
    }

    /// Notes what the entry says and the reconstruction does not use.
    pub(super) fn note_unused(&self, notes: &mut Vec<String>) {
        for field in ["x_rotation_axis_pixel_position", "estimated_cor_from_motor"] {
            if let Some(value) = self.file.number(&self.in_detector(field)).filter(|value| value.is_normal())
            {
                notes.push(format!(
                    "{field} is {value}, and is not used, since files count it from the edge or from the middle; \
                     the views show the axis, or --rotation-axis sets it"
                ));
            }
        }
    }
}
