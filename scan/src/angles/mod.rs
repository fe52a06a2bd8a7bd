//! Rotation angles, from wherever they are and whatever unit to degrees.

mod range;

use std::f64::consts::TAU;
use std::path::{Path, PathBuf};

use lamino_files::InputPath;

use crate::error::{Error, Result};
use crate::hdf5::Dataset;
use crate::source::{MAX_FRAMES, Source, element_count};
use crate::stack::Stack;
use crate::text::read_table;
use crate::units::Unit;
use crate::{npy, table};
pub use range::AngleRange;

/// Angles that are given apart from a scan.
#[derive(Clone, Debug)]
pub enum Angles {
    /// Text, .npy, HDF5 or Zarr.
    File(PathBuf),
    Range(AngleRange),
}

#[derive(Default)]
pub(crate) struct StoredAngles {
    pub(crate) values: Vec<f64>,
    /// The unit as it is spelled there.
    unit: Option<String>,
    note: Option<String>,
    /// Where a text file has them.
    lines: Option<String>,
    /// The file, and the words that start an error.
    origin: (PathBuf, String),
    /// The files that they were read from, unless those are the views' own.
    pub(crate) inputs: Vec<InputPath>,
}

impl StoredAngles {
    pub(crate) fn from_array(path: &Path, values: Vec<f64>, unit: Option<&str>) -> Self {
        let origin = (path.into(), String::new());
        Self { values, unit: unit.map(Into::into), origin, ..Self::default() }
    }

    /// Angles that were worked out from other fields of `path`, with a note that says how.
    pub(crate) fn derived(path: &Path, values: Vec<f64>, unit: String, note: String) -> Self {
        Self { note: Some(note), ..Self::from_array(path, values, Some(&unit)) }
    }

    /// The note is given only if these angles are used.
    pub(crate) fn with_note(self, note: String) -> Self {
        Self { note: self.note.or(Some(note)), ..self }
    }

    pub(crate) fn stored_in(self, source: &impl Source) -> Self {
        Self { inputs: source.inputs(), note: source.missing_chunks(), ..self }
    }

    pub(crate) fn from_dataset(dataset: &Dataset) -> Result<Self> {
        let mut values = dataset.list("angles")?;
        // NeXus's offset of a rotation is a place, so only netCDF's factor shows that angles are scaled.
        if let Some(scale) = dataset.scale().filter(|_| dataset.numbers("scale_factor").is_some()) {
            values.iter_mut().for_each(|value| *value = scale.of(*value));
        }
        let angles = Self::from_array(dataset.path(), values, dataset.unit()?.as_deref());
        Ok(Self { origin: dataset.origin(), ..angles.stored_in(dataset) })
    }

    pub(crate) fn from_range(range: &AngleRange, scan: &Path, views: usize) -> Result<Self> {
        let angles = Self::from_array(scan, range.listed(scan, views)?, Some("degrees"));
        Ok(Self { origin: (scan.into(), "--angles: ".into()), ..angles })
    }

    pub(crate) fn from_npy(path: &Path) -> Result<Self> {
        let array = npy::open(path)?;
        let shape = array.shape();
        let len = element_count(shape);
        if len > MAX_FRAMES || !shape.contains(&len) {
            let problem = format!("has shape {shape:?}; it must be a list of at most {MAX_FRAMES} angles");
            return Err(Error::input(path, problem));
        }
        Ok(Self::from_array(path, array.numbers(0..len)?, None).stored_in(&array))
    }

    /// It is refused if reading it could take more than so many bytes of `memory`.
    pub(crate) fn from_text(path: &Path, memory: u64) -> Result<Self> {
        let table::angles::Column { values, unit, note, lines } =
            table::angles::parse(&read_table(path, memory)?)
                .map_err(|problem| Error::input(path, problem))?;
        Ok(Self {
            note: note.map(|note| format!("{}: {note}", path.display())),
            lines: Some(lines),
            inputs: vec![InputPath::File(path.into())],
            ..Self::from_array(path, values, unit.as_deref())
        })
    }

    /// The angle of each view. What had to be assumed is added to `notes`.
    pub(crate) fn degrees(
        self,
        views: &Stack,
        unit: Option<Unit>,
        notes: &mut Vec<String>,
    ) -> Result<Vec<f64>> {
        let failed =
            |problem: String| Error::input(&self.origin.0, format_args!("{}{problem}", self.origin.1));
        let count = self.values.len();
        let values = views.pick(self.values).ok_or_else(|| {
            let [wanted, ..] = views.dim();
            let stored = views.stored_frames();
            let among = if stored == wanted { String::new() } else { format!(" among {stored} frames") };
            let lines = self.lines.map_or(String::new(), |lines| format!(" ({lines})"));
            failed(format!("has {count} angles for {wanted} views{among}; it needs one for each{lines}"))
        })?;
        let (degrees, note) = to_degrees(values, unit, self.unit.as_deref()).map_err(failed)?;
        notes.extend(self.note.into_iter().chain(note));
        Ok(degrees)
    }
}

pub(crate) fn is_angle(value: f64) -> bool {
    value.abs() <= 1e12
}

/// Angles in degrees, and a note if their unit had to be assumed.
fn to_degrees(
    mut values: Vec<f64>,
    given: Option<Unit>,
    marked: Option<&str>,
) -> Result<(Vec<f64>, Option<String>), String> {
    if given.is_none()
        && let Some((_, parts)) = marked.and_then(Unit::with_prefix)
    {
        values.iter_mut().for_each(|angle| *angle /= parts);
    }
    let usable = || values.iter().copied().filter(|&angle| is_angle(angle));
    let span = usable().fold(f64::MIN, f64::max) - usable().fold(f64::MAX, f64::min);
    if span == 0.0 && usable().count() > 1 {
        return Err(format!("all {} angles are {}; the sample must turn", values.len(), values[0]));
    }
    // A turn may overshoot a little. The span decides, since a stage can count on for many turns.
    let one_turn = span <= 1.05 * TAU && values.len() > 1;
    let (unit, note) = match (given, marked.filter(|word| !word.trim_matches([' ', '\0']).is_empty())) {
        (Some(unit), _) => (unit, None),
        (None, Some(word)) => {
            let (unit, _) = Unit::with_prefix(word)
                .ok_or(format!("the unit is {word:?}; give --angle-unit degrees or radians"))?;
            let odd = one_turn && unit == Unit::Degrees;
            (unit, odd.then(|| format!("the angles are in degrees but span only {span:.3}°; --angle-unit radians overrides that")))
        }
        (None, None) => {
            let (unit, name) = if one_turn { (Unit::Radians, "radians") } else { (Unit::Degrees, "degrees") };
            let note = format!(
                "the angles have no unit and span {span:.3}, so they are taken as {name}; --angle-unit settles it"
            );
            (unit, Some(note))
        }
    };
    Ok((values.into_iter().map(|angle| unit.to_degrees(angle)).collect(), note))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stated_unit_wins_and_otherwise_the_span_decides() {
        let last = |values: &[f64], unit| {
            to_degrees(values.into(), None, unit).map(|(angles, note)| (angles[1].round(), note.is_some()))
        };
        assert_eq!(last(&[0.0, 180.0], Some(" Deg")), Ok((180.0, false)));
        assert_eq!(last(&[0.0, 3.0], Some("degrees")), Ok((3.0, true)));
        assert_eq!(last(&[0.0, 2.0 * TAU], Some("rad")), Ok((720.0, false)));
        assert_eq!(last(&[0.0, 180.0], None), Ok((180.0, true)));
        assert_eq!(last(&[292.0, 295.0], None), Ok((16902.0, true)));
        assert!(last(&[0.0, 1.0], Some("mm")).unwrap_err().contains("\"mm\""));
        assert_eq!(last(&[0.0, 3.0, f64::INFINITY], None), Ok((172.0, true)));
        assert!(last(&[5.0, 5.0], None).unwrap_err().contains("must turn"));
        assert_eq!(to_degrees(vec![0.0, 3.0], Some(Unit::Degrees), Some("mm")), Ok((vec![0.0, 3.0], None)));
    }
}
