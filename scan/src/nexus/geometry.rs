//! The fields of an NXtomo entry that bear on the geometry. Each is honoured, or gets a note.

use crate::hdf5::File;
use crate::stack::{Flips, Source, Stack};
use crate::units::{self, Unit};

/// Smaller turns than this, in degrees, are the noise of a conversion from radians.
const NO_TURN: f64 = 1e-3;

/// From this magnification, rays are too far from parallel to pass in silence.
const CONE_BEAM: f64 = 1.05;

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
                    "{name} rolls the detector by {degrees:.3}°, which is not undone; --rotate-proj-angle does that"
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

    /// At the sample, in micrometres.
    pub(super) fn pixel_size(&self, notes: &mut Vec<String>) -> Option<f64> {
        let names = |axis: &str| {
            [
                self.in_sample(&format!("{axis}_pixel_size")),
                self.in_detector(&format!("{axis}_magnified_pixel_size")),
                self.in_detector(&format!("{axis}_pixel_size")),
                format!("{}/instrument/detector/{axis}_pixel_size", self.root),
            ]
        };
        let width = self.file.pixel_size(&names("x"), notes)?;
        if let Some(height) = self.file.pixel_size(&names("y"), &mut Vec::new())
            && (height / width - 1.0).abs() > 1e-3
        {
            notes.push(format!(
                "the pixels are {width} µm wide and {height} µm high, but are taken as square"
            ));
        }
        let of_the_camera = self.file.pixel_size(&names("x")[..2], &mut Vec::new()).is_none();
        if let Some(factor) = self.file.number(&self.in_detector("magnification"))
            && of_the_camera
            && factor > 0.0
            && factor != 1.0
        {
            notes.push(format!(
                "the detector's pixel of {width} µm is not divided by its magnification of {factor}; \
                 --pixel-size gives the pixel at the sample"
            ));
        }
        Some(width)
    }

    fn distance(&self, name: &str) -> Option<f64> {
        units::micrometres(self.file.number(name)?.abs(), &self.file.unit(name)?)
    }

    fn marks_pixels(&self, name: &str, views: &Stack) -> bool {
        let mask = self.file.find(name).ok().flatten().filter(|mask| mask.shape() == &views.dim()[1..]);
        let Some(mut mask) = mask.and_then(|mask| Stack::new(mask).ok()) else { return false };
        mask.frame(0).is_ok_and(|marks| marks.iter().any(|&mark| mark != 0.0))
    }

    /// Notes what the entry says and the reconstruction does not use.
    pub(super) fn note_unused(&self, views: &Stack, notes: &mut Vec<String>) {
        for field in ["x_rotation_axis_pixel_position", "estimated_cor_from_motor"] {
            if let Some(value) = self.file.number(&self.in_detector(field)).filter(|value| value.is_normal())
            {
                notes.push(format!(
                    "{field} is {value}, and is not used, since files count it from the edge or from the middle; \
                     --rotation-axis sets the axis"
                ));
            }
        }
        let half = self
            .file
            .text(&self.in_detector("field_of_view"))
            .is_some_and(|text| text.eq_ignore_ascii_case("half"));
        if half || self.file.number(&self.in_detector("half_acquisition")) == Some(1.0) {
            notes.push("the file marks a half acquisition, with the axis near an edge; give --rotation-axis and --file-type double_fov".into());
        }
        for field in ["x_translation", "y_translation", "z_translation"] {
            let name = self.in_sample(field);
            let Some(places) = self.file.numbers(&name).and_then(|places| views.pick(places)) else {
                continue;
            };
            let travel = places.iter().copied().fold(f64::MIN, f64::max)
                - places.iter().copied().fold(f64::MAX, f64::min);
            if travel > 0.0 && self.is_visible(travel, &name) {
                let unit = self.file.unit(&name).unwrap_or_default();
                notes.push(format!(
                    "{name} changes by {travel:.3e} {unit} among the views, and is not used to move them"
                ));
            }
        }
        for Rotation { name, about, degrees } in self.rotations(&format!("{}/sample", self.root)) {
            if about != Direction::Vertical && !degrees.is_nan() {
                notes.push(format!(
                    "{name} tilts the sample by {degrees:.3}°, and is not used; --lamino-angle sets the tilt"
                ));
            }
        }
        if let Some(before) = self.distance(&format!("{}/instrument/source/distance", self.root))
            && let Some(behind) = self.distance(&self.in_detector("distance"))
            && 1.0 + behind / before > CONE_BEAM
        {
            let factor = 1.0 + behind / before;
            notes.push(format!(
                "the file's distances magnify {factor:.2} times, but the beam is taken as parallel"
            ));
        }
        if self.marks_pixels(&self.in_detector("pixel_mask"), views) {
            notes.push("pixel_mask is not used; only pixels that are dead in the flats are filled in".into());
        }
    }

    /// An encoder's jitter is not. Without the pixel size, any travel could be.
    fn is_visible(&self, travel: f64, name: &str) -> bool {
        let travel = self.file.unit(name).and_then(|unit| units::micrometres(travel, &unit));
        travel.zip(self.pixel_size(&mut Vec::new())).is_none_or(|(travel, pixel)| travel > pixel / 4.0)
    }
}
