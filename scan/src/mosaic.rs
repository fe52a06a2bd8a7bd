//! Several scans as the windows of one large detector. Its views are composed as they are read.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use lamino_files::InputPath;
use lamino_findings::{MosaicLayout, Window};
use ndarray::{Array1, Array2, ArrayView2, Zip, s};

use crate::error::{Error, Result};
use crate::kind::FileKind;
use crate::prepare::{ViewReader, shifted_back};
use crate::scan::Scan;
use crate::series;
use crate::several::entries;
use crate::source::{Decoding, Source};
use crate::stack::Stack;

/// A scan fades in over this share of its side.
const FEATHER: f64 = 0.15;

/// The levels of a chain of scans settle in about the square of its length.
const ROUNDS_PER_WINDOW: usize = 20;

/// The scans that some names stand for. One name is a pattern, or a folder of HDF5 files, Zarr stores or folders.
pub fn scans_of_mosaic(names: &[PathBuf]) -> Result<Vec<PathBuf>> {
    let scans = match names {
        [pattern] if series::is_pattern(pattern) => series::matches(pattern)?,
        [folder] if FileKind::of(folder) == FileKind::Folder => {
            entries(folder).into_iter().filter(|path| path.is_dir() || crate::hdf5::is_hdf5(path)).collect()
        }
        _ => names.into(),
    };
    if scans.len() < 2 {
        return Err(Error::input(
            &names[0],
            "--mosaic needs two scans or more: name each, a pattern, or their folder",
        ));
    }
    Ok(scans)
}

impl Scan {
    /// The `scans` lie as the layout's windows do. A view that one of them has left out lacks that window.
    pub fn from_mosaic(scans: Vec<ViewReader>, layout: &MosaicLayout) -> Result<Self> {
        let path =
            PathBuf::from(format!("the mosaic of {} and {} more", layout.windows[0].name, scans.len() - 1));
        let [rows, columns] = layout.sides();
        let placeholder = Stack::even(&path, [1, 1], 0.0)?;
        let mut scan = scans[0].scan().with_composed_views(path.clone(), placeholder);
        let shape = [scans[0].scan().dim()[0], rows, columns];
        let composer = Arc::new(Composer::new(layout));
        scan.views = Stack::new(Mosaic { path, shape, scans, composer })?;
        Ok(scan)
    }
}

struct Mosaic {
    path: PathBuf,
    shape: [usize; 3],
    scans: Vec<ViewReader>,
    composer: Arc<Composer>,
}

impl Source for Mosaic {
    fn path(&self) -> &Path {
        &self.path
    }

    fn shape(&self) -> &[usize] {
        &self.shape
    }

    fn fetch(&mut self, frames: Range<usize>) -> Result<Decoding<Vec<f32>>> {
        let parts = self.scans.iter_mut().map(|scan| scan.fetch(frames.start)).collect::<Result<Vec<_>>>()?;
        let composer = Arc::clone(&self.composer);
        Ok(Box::new(move || {
            let views = parts.into_iter().map(|part| part.map(|decode| decode()).transpose());
            Ok(composer.compose(views.collect::<Result<_>>()?).into_raw_vec_and_offset().0)
        }))
    }

    /// Each scan has its references, and the views of a batch wait for their threads.
    fn chunk_len(&self) -> usize {
        let pixels: usize = self.composer.places.iter().map(|place| place.sides[0] * place.sides[1]).sum();
        pixels * (2 + rayon::current_num_threads())
    }

    fn inputs(&self) -> Vec<InputPath> {
        self.scans.iter().flat_map(ViewReader::inputs).collect()
    }
}

/// A window on whole pixels.
struct Place {
    corner: [usize; 2],
    sides: [usize; 2],
    /// By how much its picture must move to lie there.
    fraction: [f64; 2],
    /// The weights of its rows, and of its columns.
    feathers: [Array1<f32>; 2],
}

impl Place {
    fn new(window: &Window) -> Self {
        let feather = |len: usize| {
            let rise = |inside: f64| (inside / (FEATHER * len as f64)).min(1.0).powi(2) as f32;
            Array1::from_shape_fn(len, |at| rise((at as f64 + 0.5).min((len - at) as f64 - 0.5)))
        };
        Self {
            corner: window.offset.map(|offset| offset.round() as usize),
            sides: window.sides,
            fraction: window.offset.map(|offset| offset - offset.round()),
            feathers: window.sides.map(feather),
        }
    }

    fn span(&self, axis: usize) -> Range<usize> {
        self.corner[axis]..self.corner[axis] + self.sides[axis]
    }

    /// Of its view, the part that another window has too.
    fn shared<'v>(&self, view: &'v Array2<f32>, other: &Self) -> ArrayView2<'v, f32> {
        let [rows, columns] = [0, 1].map(|axis| {
            let own = self.span(axis);
            let [start, end] = [other.span(axis).start, other.span(axis).end];
            start.clamp(own.start, own.end) - own.start..end.clamp(own.start, own.end) - own.start
        });
        view.slice(s![rows, columns])
    }
}

struct Composer {
    sides: [usize; 2],
    places: Vec<Place>,
}

impl Composer {
    fn new(layout: &MosaicLayout) -> Self {
        Self { sides: layout.sides(), places: layout.windows.iter().map(Place::new).collect() }
    }

    /// What no window covers is NaN.
    fn compose(&self, views: Vec<Option<Array2<f32>>>) -> Array2<f32> {
        let placed = self.places.iter().zip(views).filter_map(|(place, view)| {
            let view = view.filter(|view| view[[0, 0]].is_finite())?;
            let is_on_pixels = place.fraction == [0.0; 2];
            Some((place, if is_on_pixels { view } else { shifted_back(&view, place.fraction.map(|by| -by)) }))
        });
        let placed: Vec<_> = placed.collect();
        let mut sums = Array2::zeros(self.sides);
        let mut weights = Array2::<f32>::zeros(self.sides);
        for ((place, view), level) in placed.iter().zip(levels(&placed)) {
            let [of_rows, of_columns] = &place.feathers;
            for ((row, line), of_row) in place.span(0).zip(view.outer_iter()).zip(of_rows) {
                Zip::from(sums.slice_mut(s![row, place.span(1)]))
                    .and(weights.slice_mut(s![row, place.span(1)]))
                    .and(line)
                    .and(of_columns)
                    .for_each(|sum, weight, value, of_column| {
                        *sum += of_row * of_column * (value + level);
                        *weight += of_row * of_column;
                    });
            }
        }
        sums / weights
    }
}

/// What each view needs added for the beams to match where they overlap. On average that is nothing.
fn levels(placed: &[(&Place, Array2<f32>)]) -> Vec<f32> {
    let mut steps = vec![Vec::new(); placed.len()];
    for (one, (place, view)) in placed.iter().enumerate() {
        for (other, (its_place, its_view)) in placed.iter().enumerate().skip(one + 1) {
            let [own, its] = [place.shared(view, its_place), its_place.shared(its_view, place)];
            if !own.is_empty() {
                let area = own.len() as f32;
                let step = (its.sum() - own.sum()) / area;
                steps[one].push((other, step, area));
                steps[other].push((one, -step, area));
            }
        }
    }
    let mut levels = vec![0.0; placed.len()];
    for _ in 0..ROUNDS_PER_WINDOW * placed.len() {
        for (one, steps) in steps.iter().enumerate().filter(|(_, steps)| !steps.is_empty()) {
            let wanted: f32 = steps.iter().map(|&(other, step, area)| area * (levels[other] + step)).sum();
            levels[one] = wanted / steps.iter().map(|(.., area)| area).sum::<f32>();
        }
    }
    let mean = levels.iter().sum::<f32>() / levels.len() as f32;
    levels.into_iter().map(|level| level - mean).collect()
}
