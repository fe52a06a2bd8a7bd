use std::fmt::Debug;
use std::ops::{Range, RangeInclusive};
use std::path::{Path, PathBuf};
use std::str::FromStr;

use lamino_scan::{
    Alignment, AngleRange, Angles, Error, Frames, LineIntegrals, Output, Paganin, Preparation, Reading,
    Result, Scan, Selection, Stripes, Tilt, Unit, VolumeFile, Zingers, align, read_text,
};
use ndarray::{Array2, ArrayView3, ArrayViewMut2, ArrayViewMut3};

fn functions<'a>() {
    let _: fn(&mut LineIntegrals, Tilt) -> Result<Alignment> = align;
    let _: fn(&Path) -> Result<VolumeFile> = VolumeFile::open;
    let _: fn(&VolumeFile) -> [usize; 3] = VolumeFile::dim;
    let _: fn(&mut VolumeFile, usize, ArrayViewMut2<f32>) -> Result<()> = VolumeFile::read;
    let _: fn(Frames<'a>, Option<f64>) -> Frames<'a> = Frames::with_voxel_size;
    let _: fn(&Output) -> &Path = Output::path;
    let _: fn(&Output) -> bool = Output::is_hdf5;
    let _: fn(Scan, &Preparation) -> Result<LineIntegrals> = LineIntegrals::new;
    let _: fn(&LineIntegrals) -> &Selection = LineIntegrals::selection;
    let _: fn(&mut LineIntegrals, Range<usize>, ArrayViewMut3<f32>) -> Result<()> = LineIntegrals::read;
    let _: fn(&mut LineIntegrals, f64) -> Result<()> = LineIntegrals::remove_stripes;
    let _: fn(&LineIntegrals) -> &[String] = LineIntegrals::notes;
    let _: fn(&LineIntegrals) -> Vec<String> = LineIntegrals::repairs;
    let _: fn(&Scan, &Preparation) -> Result<Selection> = Selection::new;
    let _: fn(&Selection) -> [usize; 3] = Selection::dim;
    let _: fn(&Selection) -> &[f64] = Selection::angles;
    let _: fn(&Selection) -> Range<usize> = Selection::columns;
    let _: fn(&Selection) -> f64 = Selection::middle;
    let _: fn(&Selection, f64) -> f64 = Selection::prepared_column;
    let _: fn(&Selection, f64) -> f64 = Selection::raw_column;
    let _: fn(&Selection) -> Option<f64> = Selection::voxel_size;
    let _: fn(&Selection) -> f64 = Selection::bytes;
    let _: fn(&Path, &Reading) -> Result<Scan> = Scan::open;
    let _: fn(&Scan) -> &str = Scan::format;
    let _: fn(&Scan) -> [usize; 3] = Scan::dim;
    let _: fn(&Scan) -> usize = Scan::flats;
    let _: fn(&Scan) -> usize = Scan::darks;
    let _: fn(&Scan) -> Result<&[f64]> = Scan::angles;
    let _: fn(&Scan) -> Option<f64> = Scan::pixel_size;
    let _: fn(&Scan) -> &[String] = Scan::notes;
    let _: fn(&Path) -> Result<String> = read_text;
    let _: fn(&str) -> std::result::Result<AngleRange, &'static str> = AngleRange::from_str;
    let _: fn(ArrayView3<'a, f32>) -> Frames<'a> = Frames::from;
}

fn types() {
    let _ = |value: Tilt| match value {
        Tilt::Known(_) | Tilt::Guess(_) | Tilt::Unknown => {}
    };
    let _: fn(f64) -> Tilt = Tilt::Known;
    let _: fn(f64) -> Tilt = Tilt::Guess;
    fields!(Alignment { axis: f64, axis_confidence: f64, tilt: f64, tilt_confidence: f64 });
    let _: fn(PathBuf) -> Angles = Angles::File;
    let _: fn(AngleRange) -> Angles = Angles::Range;
    let _ = [Unit::Degrees, Unit::Radians];
    literal!(Error::Input { path: PathBuf, problem: String });
    literal!(Error::Write { path: PathBuf, problem: String });
    fields!(Preparation {
        views: (usize, Option<usize>),
        excluded: Vec<RangeInclusive<usize>>,
        blocked: Vec<RangeInclusive<f64>>,
        rows: (usize, Option<usize>),
        columns: (usize, Option<usize>),
        zingers: Option<Zingers>,
        stripes: Stripes,
        paganin: Option<Paganin>,
        minus_log: bool,
        roll: f64,
        bin: usize,
    });
    literal!(Paganin { energy: f64, distance: f64, delta_beta: f64 });
    let _ = [Stripes::None];
    literal!(Stripes::Wavelet { levels: usize });
    literal!(Stripes::Sorting { snr: f32, large: usize, small: usize });
    literal!(Zingers { width: usize, threshold: f32 });
    fields!(Reading {
        data_path: Option<String>,
        key_path: Option<String>,
        flat_path: Option<String>,
        dark_path: Option<String>,
        angles_path: Option<String>,
        flat_file: Option<PathBuf>,
        dark_file: Option<PathBuf>,
        angles: Option<Angles>,
        unit: Option<Unit>,
        pixel_size: Option<f64>,
    });
    let _: f64 = Alignment::DECIDED;
    let _: fn(Result<u8>) -> std::result::Result<u8, Error> = |result| result;
}

fn traits() {
    implements!(Tilt: Clone, Copy, Debug, PartialEq);
    implements!(Alignment: Clone, Copy, Debug);
    implements!(Angles: Clone, Debug);
    implements!(Unit: Clone, Copy, Debug, PartialEq, Eq);
    implements!(AngleRange: Clone, Copy, Debug, PartialEq);
    implements!(Error: Debug, std::error::Error);
    implements!(Output: Debug);
    implements!(Preparation: Clone, Debug);
    implements!(Paganin: Clone, Copy, Debug);
    implements!(Selection: Clone, Debug);
    implements!(Stripes: Clone, Copy, Debug, Default, PartialEq);
    implements!(Zingers: Clone, Copy, Debug);
    implements!(Reading: Clone, Debug, Default);
    implements!(Preparation: Default);
    shared_between_threads!(Error, Output, Preparation, Reading, Selection);
}

fn frames<'a>(dim: [usize; 3], frame: impl FnMut(usize) -> std::io::Result<Array2<f32>> + 'a) -> Frames<'a> {
    Frames::new(dim, frame)
}
