//! Charts as SVG, and pictures that need no file.

use base64::prelude::{BASE64_STANDARD, Engine};
use maud::{Markup, PreEscaped, html};
use ndarray::Array2;

use crate::picture;
use crate::record::short;

const WIDTH: f64 = 440.0;
const HEIGHT: f64 = 230.0;

/// The edges of the plot. The labels lie beyond them.
const LEFT: f64 = 66.0;
const RIGHT: f64 = WIDTH - 26.0;
const TOP: f64 = 10.0;
const BOTTOM: f64 = HEIGHT - 42.0;

/// One side of a chart.
pub(super) struct Scale<'a> {
    pub(super) title: &'a str,
    pub(super) range: [f64; 2],
    pub(super) logarithmic: bool,
}

impl<'a> Scale<'a> {
    /// One that holds all these values.
    pub(super) fn around(title: &'a str, values: &[f64], logarithmic: bool) -> Self {
        let range = [f64::min, f64::max].map(|pick| values.iter().copied().reduce(pick).unwrap_or(1.0));
        Self { title, range, logarithmic: logarithmic && range[0] > 0.0 }
    }

    fn straight(&self, value: f64) -> f64 {
        if self.logarithmic { value.ln() } else { value }
    }

    /// Where a value lies, from 0 to 1.
    fn share(&self, value: f64) -> f64 {
        let [from, to] = self.range.map(|end| self.straight(end));
        if to > from { ((self.straight(value) - from) / (to - from)).clamp(0.0, 1.0) } else { 0.5 }
    }

    /// Round values within the range.
    fn ticks(&self) -> Vec<f64> {
        let [from, to] = self.range;
        if self.logarithmic && to / from >= 10.0 {
            let first = from.log10().ceil() as i32;
            let last = to.log10().floor() as i32;
            let multiples: &[f64] = if last - first < 2 { &[1.0, 2.0, 5.0] } else { &[1.0] };
            let powers = (first - 1..=last).step_by(1 + (last - first) as usize / 6);
            return powers
                .flat_map(|power| multiples.iter().map(move |by| by * 10_f64.powi(power)))
                .filter(|tick| (from..=to).contains(tick))
                .collect();
        }
        if !(to - from).is_normal() {
            return vec![from];
        }
        let unit = 10_f64.powf(((to - from) / 5.0).log10().floor());
        let step = [1.0, 2.0, 5.0]
            .map(|by| by * unit)
            .into_iter()
            .find(|step| (to - from) / step <= 5.0)
            .unwrap_or(10.0 * unit);
        (0..=5)
            .map(|at| ((from / step).ceil() + f64::from(at)) * step + 0.0)
            .filter(|&tick| tick <= to)
            .collect()
    }
}

/// A line through points, or with `filled` the area under it.
pub(super) fn line(across: &Scale, up: &Scale, points: &[[f64; 2]], filled: bool) -> Markup {
    let tenths = |place: f64| (10.0 * place).round() / 10.0;
    let x = |value| tenths(LEFT + (RIGHT - LEFT) * across.share(value));
    let y = |value| tenths(BOTTOM - (BOTTOM - TOP) * up.share(value));
    let path: String = points.iter().map(|&[a, b]| format!("{},{} ", x(a), y(b))).collect();
    let label = format!("{} against {}", up.title, across.title);
    let middle = (TOP + BOTTOM) / 2.0;
    html! {
        svg viewBox={ "0 0 " (WIDTH) " " (HEIGHT) } role="img" aria-label=(label) {
            @for tick in up.ticks() {
                path.grid d=(format!("M{LEFT} {}H{RIGHT}", y(tick))) {}
                text x=(LEFT - 6.0) y=(y(tick)) dy="4" text-anchor="end" { (short(tick)) }
            }
            @for tick in across.ticks() {
                path.grid d=(format!("M{} {TOP}V{BOTTOM}", x(tick))) {}
                text x=(x(tick)) y=(BOTTOM + 16.0) text-anchor="middle" { (short(tick)) }
            }
            @if filled {
                polygon points=(format!("{LEFT},{BOTTOM} {path}{RIGHT},{BOTTOM}")) {}
            } @else {
                // A lone point is drawn as a line to itself, whose round ends show.
                polyline points=(path.repeat(if points.len() == 1 { 2 } else { 1 })) {}
            }
            text x=((LEFT + RIGHT) / 2.0) y=(HEIGHT - 6.0) text-anchor="middle" { (across.title) }
            text transform={ "translate(12 " (middle) ") rotate(-90)" } text-anchor="middle" { (up.title) }
        }
    }
}

/// One bar for each part of a whole.
pub(super) fn bars(parts: &[(&str, f64)], unit: &str) -> Markup {
    let total: f64 = parts.iter().map(|part| part.1.max(0.0)).sum();
    html! {
        table.bars {
            @for (name, value) in parts {
                @let share = 100.0 * value.max(0.0) / total.max(f64::MIN_POSITIVE);
                tr {
                    th { (name) }
                    td { div style=(format!("width:{share:.1}%")) {} }
                    td { (short((100.0 * value.max(0.0)).round() / 100.0)) (unit) }
                    td { (format!("{share:.0} %")) }
                }
            }
        }
    }
}

/// The values as a picture, with this black and this white.
pub(super) fn image(label: &str, values: &Array2<f32>, grey: [f32; 2]) -> Markup {
    let pixels = Array2::from_shape_fn(values.dim(), |place| picture::shade(values[place], grey));
    png(label, &picture::encode(&pixels), false)
}

pub(crate) fn png(label: &str, bytes: &[u8], hidden: bool) -> Markup {
    let data = PreEscaped(BASE64_STANDARD.encode(bytes));
    html! { img alt=(label) src={ "data:image/png;base64," (data) } hidden[hidden]; }
}
