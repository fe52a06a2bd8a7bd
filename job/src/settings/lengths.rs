//! Lengths that are given in voxels, or with a unit.

use lamino_fourier::Shape;

use super::solving::Slab;
use super::values::finite;

/// Each unit, with its micrometres. The second and the third look alike.
const UNITS: [(&str, f64); 5] = [("um", 1.0), ("µm", 1.0), ("μm", 1.0), ("nm", 1e-3), ("mm", 1e3)];

/// No volume reaches this many voxels from its middle.
const FURTHEST: f64 = (1 << 24) as f64;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Lengths<const N: usize> {
    Voxels([f64; N]),
    Micrometres([f64; N]),
}

impl<const N: usize> Lengths<N> {
    /// A unit follows each number, or only the last.
    pub fn parse(text: &str, separators: &[char]) -> Option<Self> {
        let with_unit = |word: &str| {
            let word = word.trim();
            let known = UNITS.iter().find_map(|(unit, size)| Some((word.strip_suffix(unit)?, Some(*size))));
            let (number, unit) = known.unwrap_or((word, None));
            Some((finite(number).ok()?, unit))
        };
        let parts: [_; N] =
            text.split(separators).map(with_unit).collect::<Option<Vec<_>>>()?.try_into().ok()?;
        let with_units = parts.iter().filter(|(_, unit)| unit.is_some()).count();
        match parts[N - 1].1 {
            None if with_units == 0 => Some(Self::Voxels(parts.map(|(number, _)| number))),
            Some(last) if with_units == 1 || with_units == N => {
                Some(Self::Micrometres(parts.map(|(number, unit)| number * unit.unwrap_or(last))))
            }
            _ => None,
        }
    }

    /// `None` if they have a unit, and the voxel's size in micrometres is not known.
    pub(super) fn in_voxels(self, voxel_size: Option<f64>) -> Option<[f64; N]> {
        match self {
            Self::Voxels(numbers) => Some(numbers),
            Self::Micrometres(lengths) => voxel_size.map(|size| lengths.map(|length| length / size)),
        }
    }
}

/// The lengths that have been given, and are not yet in the settings that they stand for.
#[derive(Clone, Debug, Default)]
pub struct GivenLengths {
    pub shape: Option<Lengths<3>>,
    pub centre: Option<Lengths<3>>,
    pub slab: Option<Lengths<2>>,
    pub bounds: Option<Lengths<2>>,
}

/// What they come to.
#[derive(Default)]
pub(super) struct InVoxels {
    pub(super) shape: Option<Shape>,
    pub(super) centre: Option<[isize; 3]>,
    pub(super) slab: Option<Slab>,
    pub(super) bounds: Option<(i32, i32)>,
}

impl GivenLengths {
    /// Takes out those that can be told in voxels.
    pub(super) fn take_in_voxels(&mut self, voxel_size: Option<f64>) -> InVoxels {
        fn take<const N: usize>(given: &mut Option<Lengths<N>>, voxel_size: Option<f64>) -> Option<[f64; N]> {
            let voxels = (*given)?.in_voxels(voxel_size)?;
            *given = None;
            Some(voxels)
        }
        // The heights may lie between slices. These are the first and the last slice whose middles are between them.
        let ends = |[first, last]: [f64; 2]| ((first - 1e-9).ceil() as i32, (last + 1e-9).floor() as i32);
        let sides = |sides: [f64; 3]| sides.map(|side| side.round() as usize);
        let place = |place: f64| place.clamp(-FURTHEST, FURTHEST).round() as isize;
        InVoxels {
            shape: take(&mut self.shape, voxel_size).map(sides).map(|[z, y, x]| Shape::new(z, y, x)),
            centre: take(&mut self.centre, voxel_size).map(|centre| centre.map(place)),
            slab: take(&mut self.slab, voxel_size).map(ends).map(|(first, last)| Slab::Given(first, last)),
            bounds: take(&mut self.bounds, voxel_size).map(ends),
        }
    }

    /// The flag of one that is left.
    pub(super) fn first_flag(&self) -> Option<&'static str> {
        let flags = [
            ("--shape", self.shape.is_some()),
            ("--centre", self.centre.is_some()),
            ("--slab", self.slab.is_some()),
            ("--bounds", self.bounds.is_some()),
        ];
        flags.into_iter().find(|(_, is_left)| *is_left).map(|(flag, _)| flag)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_unit_counts_for_all_numbers_or_for_its_own() {
        let parse = |text| Lengths::<2>::parse(text, &[':']);
        assert_eq!(parse("-3: 4.5"), Some(Lengths::Voxels([-3.0, 4.5])));
        assert_eq!(parse("-3:4 µm"), Some(Lengths::Micrometres([-3.0, 4.0])));
        assert_eq!(parse("500nm:2mm"), Some(Lengths::Micrometres([0.5, 2000.0])));
        assert!(["3um:4", "3", "1:2:3", "3:4m", "um:4um"].into_iter().all(|text| parse(text).is_none()));
        assert_eq!(Lengths::<3>::parse("1,2um,3um", &[',']), None);
    }
}
