//! From the means of the sectors to one offset for each pixel.

use lamino_scan::{median, sample};
use ndarray::{Array2, Axis, Zip};

use crate::filters::{bands, running_median, smooth};
use crate::images::values_mut;

/// The levels of detail along each axis in which real features are told from stripes.
const BANDS: usize = 2;

/// Symmetric detail is real only beyond this many times the power of the stripes around it, which chance seldom gives.
const MARGIN: f32 = 2.2;

/// Blobs on a scintillator are up to about 2 to this power pixels wide.
const BLOB_LEVELS: usize = 3;

/// Rows in the median that follows the one along a row.
const MEDIAN_ROWS: usize = 5;

#[derive(Clone, Copy, Debug)]
pub enum Stripes {
    /// After Münch et al.: the wavelet detail that does not change with the angle.
    /// The last level is about `2^levels` pixels wide.
    Wavelet { levels: usize },
    /// After Vo et al.: sorting and medians, with wide stripes and unresponsive pixels.
    Sorting {
        /// How far a wide stripe or a bad pixel must stand out.
        snr: f32,
        /// The median's width for wide stripes.
        large: usize,
        /// The median's width for narrow ones.
        small: usize,
    },
}

/// What one reading of the views has shown.
pub(super) struct TurnStatistics {
    /// The mean view of each sector.
    pub(super) sectors: Vec<Array2<f32>>,
    /// The total change of each pixel from one view to the next.
    pub(super) fluctuation: Array2<f32>,
    /// Whether the views come from all sides, so that the sample's part of their mean is symmetric about the axis.
    pub(super) is_all_round: bool,
}

/// Each pixel's offset, or NaN where the pixel is unusable. `mirror` takes a pixel to its image in the axis.
pub(super) fn offsets(
    method: Stripes,
    TurnStatistics { mut sectors, fluctuation, is_all_round }: TurnStatistics,
    mirror: impl Fn([f64; 2]) -> [f64; 2],
) -> Array2<f32> {
    let twin = Array2::from_shape_fn(fluctuation.dim(), |(row, column)| mirror([row as f64, column as f64]));
    match method {
        Stripes::Wavelet { levels } => {
            sectors.iter_mut().for_each(|sector| *sector -= &smooth(sector.clone(), [levels; 2]));
            let (found, doubt) = lasting(sectors, is_all_round);
            beyond(spare_symmetric(found, &twin), &doubt)
        }
        Stripes::Sorting { snr, large, small } => {
            let blobs = is_all_round.then(|| lasting_detail(&sectors));
            sort_each_pixel(&mut sectors);
            let background = |image: &Array2<f32>, width| {
                running_median(&running_median(image, Axis(1), width), Axis(0), MEDIAN_ROWS)
            };
            let mut wide: Vec<_> = [sectors.len() / 6, sectors.len() / 2, sectors.len() * 5 / 6]
                .map(|rank| &sectors[rank] - &background(&sectors[rank], large))
                .into();
            // On a slope a median keeps the stripes. Smoothing it lets in edges too, which a full turn can spare.
            let levels = [if is_all_round { BANDS } else { 0 }; 2];
            sectors.iter_mut().for_each(|sector| *sector -= &smooth(background(sector, small), levels));
            let (found, doubt) = lasting(sectors, is_all_round);
            let mut found = blobs.unwrap_or(found);

            // A wide stripe shifts low and high values alike, which the sample's own profile seldom does.
            sort_each_pixel(&mut wide);
            let usual = 1.48 * median(wide[1].iter().map(|value| value.abs()));
            Zip::from(&mut found).and(&wide[0]).and(&wide[1]).and(&wide[2]).and(&twin).for_each(
                |found, low, &middle, high, &twin| {
                    let least = snr * usual.max(high - low);
                    // The sample's own profile is the same on the other side of the axis.
                    let is_sample = || {
                        is_inside(&wide[1], twin)
                            && (middle - sample(&wide[1], twin)).abs() < least.max(0.5 * middle.abs())
                    };
                    let is_blob = (middle - *found).abs() < found.abs();
                    if (middle - *found).abs() > least && !(is_all_round && (is_blob || is_sample())) {
                        *found = middle;
                    }
                },
            );
            let mut offsets = beyond(spare_symmetric(found, &twin), &doubt);

            let usual = running_median(&fluctuation, Axis(1), small);
            let odd = Zip::from(&fluctuation)
                .and(&usual)
                .map_collect(|&own, &usual| f32::from(own > snr * usual || snr * own < usual));
            Zip::from(&mut offsets).and(&odd).and(&twin).for_each(|offset, &is_odd, &twin| {
                if is_odd > 0.0 && (!is_inside(&odd, twin) || sample(&odd, twin) < 0.25) {
                    *offset = f32::NAN;
                }
            });
            offsets
        }
    }
}

/// The detail of the mean view up to the size of a blob. Unlike what a median leaves, it is linear in the views,
/// so over a full turn the sample's part of it is exactly symmetric.
fn lasting_detail(sectors: &[Array2<f32>]) -> Array2<f32> {
    let mut mean = Array2::zeros(sectors[0].dim());
    for sector in sectors {
        mean.scaled_add(1.0 / sectors.len() as f32, sector);
    }
    &mean - &smooth(mean.clone(), [BLOB_LEVELS; 2])
}

fn sort_each_pixel(sectors: &mut [Array2<f32>]) {
    let mut flat: Vec<_> = sectors.iter_mut().map(values_mut).collect();
    let mut values = vec![0.0; flat.len()];
    for pixel in 0..flat[0].len() {
        values.iter_mut().zip(&flat).for_each(|(value, sector)| *value = sector[pixel]);
        values.sort_by(f32::total_cmp);
        values.iter().zip(&mut flat).for_each(|(value, sector)| sector[pixel] = *value);
    }
}

/// What all sectors share, and how much of that could be the sample. Over a full turn the sample's part of their
/// mean is symmetric, and is spared later. Over less, it shows only in how the sectors differ.
fn lasting(mut sectors: Vec<Array2<f32>>, is_all_round: bool) -> (Array2<f32>, Array2<f32>) {
    let count = sectors.len();
    sort_each_pixel(&mut sectors);
    if is_all_round {
        let sum = sectors.into_iter().reduce(|sum, sector| sum + sector).expect("there are sectors");
        let doubt = Array2::zeros(sum.dim());
        return (sum / count as f32, doubt);
    }
    let doubt = (&sectors[count - 1] - &sectors[0]) / 2.0;
    (sectors.swap_remove(count / 2), doubt)
}

/// Fades the stripes where the doubt around them is as large as they are.
fn beyond(mut stripes: Array2<f32>, doubt: &Array2<f32>) -> Array2<f32> {
    let found = smooth(stripes.pow2(), [1, 1]);
    let doubt = smooth(doubt.pow2(), [1, 1]);
    Zip::from(&mut stripes)
        .and(&found)
        .and(&doubt)
        .for_each(|stripe, found, doubt| *stripe *= (1.0 - doubt / found.max(f32::MIN_POSITIVE)).max(0.0));
    stripes
}

fn is_inside(image: &Array2<f32>, [row, column]: [f64; 2]) -> bool {
    (-0.5..image.nrows() as f64 - 0.5).contains(&row) && (-0.5..image.ncols() as f64 - 0.5).contains(&column)
}

/// Whatever of the sample stays put is symmetric about the axis, and a detector's faults are not. So in each
/// band the antisymmetric part measures the stripes, and a Wiener filter keeps what is symmetric beyond that.
fn spare_symmetric(found: Array2<f32>, twin: &Array2<[f64; 2]>) -> Array2<f32> {
    let mut stripes = Array2::zeros(found.dim());
    for rows in bands(found, 0, BANDS) {
        for (across, band) in bands(rows, 1, BANDS).enumerate() {
            let symmetric =
                Zip::from(&band).and(twin).par_map_collect(|own, &twin| 0.5 * (own + sample(&band, twin)));
            // A wider window would let stripes beside a feature take from it.
            let all = smooth(symmetric.pow2(), [1, 1]);
            let mut real = smooth((&band - &symmetric).pow2(), [1, 1]);
            // A geometric mean, so that one strong stripe does not speak for its whole neighbourhood.
            let around = smooth(real.mapv(|power| (power + f32::MIN_POSITIVE).ln()), [3, 3]).exp();
            Zip::from(&mut real).and(&around).and(&all).and(&symmetric).for_each(
                |real, around, all, symmetric| {
                    *real =
                        symmetric * (1.0 - real.max(MARGIN * around) / all.max(f32::MIN_POSITIVE)).max(0.0);
                },
            );
            Zip::from(&mut stripes).and(&band).and(&real).and(twin).for_each(
                |stripe: &mut f32, own, real, &twin| {
                    // With no twin to compare, only fine detail along the rows can be trusted to be stripes.
                    if is_inside(&band, twin) {
                        *stripe += own - real;
                    } else if across < BANDS {
                        *stripe += own;
                    }
                },
            );
        }
    }
    stripes
}
