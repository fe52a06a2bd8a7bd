//! Labelled grey panels in a grid, as a PNG.

use std::convert::Infallible;
use std::path::Path;

use embedded_graphics::mono_font::MonoTextStyle;
use embedded_graphics::mono_font::iso_8859_1::FONT_7X14;
use embedded_graphics::pixelcolor::Gray8;
use embedded_graphics::prelude::*;
use embedded_graphics::text::{Baseline, Text};
use ndarray::{Array2, s};

use crate::record::{Parameters, short, unit_in_words};

const SOFTWARE: &str = "lamino";
const BACKGROUND: u8 = 32;
const GAP: usize = 8;
const LABEL_HEIGHT: usize = 18;
const LETTER_WIDTH: usize = FONT_7X14.character_size.width as usize;

/// The longest side of a panel is brought between these, by a whole factor.
const SMALLEST: usize = 300;
const LARGEST: usize = 800;

/// For a cut along each axis: that axis, and those that run down and across its picture.
pub(crate) const CUT_AXES: [[&str; 3]; 3] = [["z", "y", "x"], ["y", "z", "x"], ["x", "z", "y"]];

pub(crate) struct Panel {
    pub(crate) label: String,
    pub(crate) values: Array2<f32>,
}

/// What is written below the panels.
pub(crate) struct Legend {
    pub(crate) grey_range: [f32; 2],
    /// As the record has it.
    pub(crate) unit: String,
    /// In micrometres. With it, there is a scale bar.
    pub(crate) voxel_size: Option<f64>,
}

impl Legend {
    pub(crate) fn of(parameters: &Parameters, grey_range: [f32; 2]) -> Self {
        Self { grey_range, unit: parameters.unit.clone(), voxel_size: parameters.voxel_size_um }
    }
}

/// A round length of up to a third of so many voxels: in voxels, and in words.
pub(crate) fn scale_bar(voxels: usize, voxel_size: f64) -> (f64, String) {
    let longest = voxels as f64 * voxel_size / 3.0;
    let power = 10_f64.powf(longest.log10().floor());
    let micrometres =
        [5.0, 2.0].map(|by| by * power).into_iter().find(|&length| length <= longest).unwrap_or(power);
    let words = match micrometres {
        ..1.0 => format!("{} nm", short(micrometres * 1e3)),
        1e3.. => format!("{} mm", short(micrometres / 1e3)),
        _ => format!("{} µm", short(micrometres)),
    };
    (micrometres / voxel_size, words)
}

/// The black and the white that suit these panels.
pub(crate) fn grey_range<'a>(panels: impl IntoIterator<Item = &'a Panel>) -> [f32; 2] {
    extremes(panels.into_iter().flat_map(|panel| panel.values.iter().copied()).collect())
}

pub(crate) fn shade(value: f32, [black, white]: [f32; 2]) -> u8 {
    (255.0 * (value - black) / (white - black) + 0.5) as u8
}

/// The values that hold all but the most extreme thousandth at each end.
pub(crate) fn extremes(mut values: Vec<f32>) -> [f32; 2] {
    let last = values.len() - 1;
    let tail = values.len() / 1000;
    [tail, last - tail].map(|rank| *values.select_nth_unstable_by(rank, f32::total_cmp).1)
}

/// Draws rows of panels on one scale of size and of grey.
pub(crate) fn draw(rows: &[Vec<Panel>], legend: &Legend) -> Vec<u8> {
    let [black, white] = legend.grey_range;
    let longest = rows.iter().flatten().flat_map(|panel| panel.values.shape()).max().copied().unwrap_or(1);
    let zoom = SMALLEST.div_ceil(longest);
    let shrink = longest.div_ceil(LARGEST);
    let scaled = |side: usize| side.div_ceil(shrink) * zoom;
    let width_of = |panel: &Panel| scaled(panel.values.ncols()).max(LETTER_WIDTH * panel.label.len());
    let height_of = |row: &[Panel]| {
        LABEL_HEIGHT + row.iter().map(|panel| scaled(panel.values.nrows())).max().unwrap_or(0)
    };
    let cell = GAP + rows.iter().flatten().map(width_of).max().unwrap_or(0);
    let greys = format!("{}: black {black:.2e}, white {white:.2e}", unit_in_words(&legend.unit));
    let bar = legend.voxel_size.map(|size| scale_bar(longest, size));
    let width = (cell * rows.iter().map(Vec::len).max().unwrap_or(0)).max(GAP + LETTER_WIDTH * greys.len());
    let lines = 1 + usize::from(bar.is_some());
    let height = rows.iter().map(|row| height_of(row) + GAP).sum::<usize>() + lines * LABEL_HEIGHT;

    let mut canvas = Canvas(Array2::from_elem((GAP + height, GAP + width), BACKGROUND));
    let mut top = GAP;
    for row in rows {
        for (Panel { label, values }, left) in row.iter().zip((GAP..).step_by(cell)) {
            canvas.label(label, top, left);
            let (down, across) = values.dim();
            let mut area = canvas.0.slice_mut(s![top + LABEL_HEIGHT.., left..]);
            for ((y, x), pixel) in area.slice_mut(s![..scaled(down), ..scaled(across)]).indexed_iter_mut() {
                let y = y / zoom * shrink;
                let x = x / zoom * shrink;
                let value = match shrink {
                    1 => values[[y, x]],
                    _ => {
                        let block = values.slice(s![y..down.min(y + shrink), x..across.min(x + shrink)]);
                        block.mean().unwrap_or(black)
                    }
                };
                *pixel = shade(value, [black, white]);
            }
        }
        top += height_of(row) + GAP;
    }
    if let Some((voxels, words)) = bar {
        let pixels = (voxels * zoom as f64 / shrink as f64).round() as usize;
        canvas.0.slice_mut(s![top + 5..top + 9, GAP..GAP + pixels]).fill(u8::MAX);
        canvas.label(&words, top, 2 * GAP + pixels);
        top += LABEL_HEIGHT;
    }
    canvas.label(&greys, top, GAP);
    encode(&canvas.0)
}

/// Grey pixels as a PNG.
pub(crate) fn encode(pixels: &Array2<u8>) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, pixels.ncols() as u32, pixels.nrows() as u32);
    encoder.set_color(png::ColorType::Grayscale);
    encoder.set_compression(png::Compression::Fast);
    let written = encoder.add_text_chunk("Software".into(), SOFTWARE.into()).and_then(|()| {
        let mut writer = encoder.write_header()?;
        writer.write_image_data(pixels.as_slice().expect("pictures are contiguous"))?;
        writer.finish()
    });
    written.expect("encoding into memory does not fail");
    bytes
}

/// Whether the file is a picture that [`draw`] made.
pub(crate) fn is_ours(path: &Path) -> bool {
    let reader = path
        .is_file()
        .then(|| std::fs::File::open(path).ok())
        .flatten()
        .and_then(|file| png::Decoder::new(std::io::BufReader::new(file)).read_info().ok());
    reader.is_some_and(|reader| {
        reader.info().uncompressed_latin1_text.iter().any(|chunk| chunk.text == SOFTWARE)
    })
}

struct Canvas(Array2<u8>);

impl Canvas {
    fn label(&mut self, text: &str, top: usize, left: usize) {
        let style = MonoTextStyle::new(&FONT_7X14, Gray8::new(235));
        let Ok(_) =
            Text::with_baseline(text, Point::new(left as i32, top as i32), style, Baseline::Top).draw(self);
    }
}

impl OriginDimensions for Canvas {
    fn size(&self) -> Size {
        Size::new(self.0.ncols() as u32, self.0.nrows() as u32)
    }
}

impl DrawTarget for Canvas {
    type Color = Gray8;
    type Error = Infallible;

    fn draw_iter<I: IntoIterator<Item = Pixel<Gray8>>>(&mut self, pixels: I) -> Result<(), Infallible> {
        for Pixel(at, grey) in pixels {
            if let Some(pixel) = self.0.get_mut((at.y as usize, at.x as usize)) {
                *pixel = grey.luma();
            }
        }
        Ok(())
    }
}
