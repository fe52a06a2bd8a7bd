//! Charts as SVG. Every label is the program's own text or a number.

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

/// Four digits at most.
pub(super) fn short(value: f64) -> String {
    let rounded: f64 = format!("{value:.3e}").parse().unwrap_or(value);
    if rounded == 0.0 || (1e-3..1e5).contains(&rounded.abs()) {
        rounded.to_string()
    } else {
        format!("{rounded:e}")
    }
}

/// A line through points, or with `filled` the area under it.
pub(super) fn line(across: &Scale, up: &Scale, points: &[[f64; 2]], filled: bool) -> String {
    let x = |value| LEFT + (RIGHT - LEFT) * across.share(value);
    let y = |value| BOTTOM - (BOTTOM - TOP) * up.share(value);
    let mut svg = format!(
        "<svg viewBox='0 0 {WIDTH} {HEIGHT}' role='img' aria-label='{} against {}'>",
        up.title, across.title
    );
    for (tick, at) in up.ticks().into_iter().map(|tick| (short(tick), y(tick))) {
        svg += &format!(
            "<path class='grid' d='M{LEFT} {at:.1}H{RIGHT}'/><text x='{}' y='{:.1}' text-anchor='end'>{tick}</text>",
            LEFT - 6.0,
            at + 4.0
        );
    }
    for (tick, at) in across.ticks().into_iter().map(|tick| (short(tick), x(tick))) {
        svg += &format!(
            "<path class='grid' d='M{at:.1} {TOP}V{BOTTOM}'/><text x='{at:.1}' y='{}' text-anchor='middle'>{tick}</text>",
            BOTTOM + 16.0
        );
    }
    let path: String = points.iter().map(|&[a, b]| format!("{:.1},{:.1} ", x(a), y(b))).collect();
    svg += &match filled {
        true => format!("<polygon points='{LEFT},{BOTTOM} {path}{RIGHT},{BOTTOM}'/>"),
        // A lone point is drawn as a line to itself, whose round ends show.
        false => format!("<polyline points='{}'/>", path.repeat(if points.len() == 1 { 2 } else { 1 })),
    };
    let middle = (TOP + BOTTOM) / 2.0;
    let centre = (LEFT + RIGHT) / 2.0;
    svg + &format!(
        "<text x='{centre}' y='{}' text-anchor='middle'>{}</text><text transform='translate(12 {middle}) rotate(-90)' text-anchor='middle'>{}</text></svg>",
        HEIGHT - 6.0,
        across.title,
        up.title
    )
}

/// One bar for each part of a whole.
pub(super) fn bars(parts: &[(&str, f64)], unit: &str) -> String {
    let total: f64 = parts.iter().map(|part| part.1.max(0.0)).sum();
    let row = |&(name, value): &(&str, f64)| {
        let shown = short((100.0 * value.max(0.0)).round() / 100.0);
        let share = 100.0 * value.max(0.0) / total.max(f64::MIN_POSITIVE);
        format!(
            "<tr><th>{name}</th><td><div style='width:{share:.1}%'></div></td><td>{shown}{unit}</td><td>{share:.0} %</td></tr>"
        )
    };
    format!("<table class='bars'>{}</table>", parts.iter().map(row).collect::<String>())
}
