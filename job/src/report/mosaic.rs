//! The report's drawing of a mosaic, and its seams.

use lamino_findings::MosaicLayout;
use maud::{Markup, html};

pub(super) fn drawn(layout: &MosaicLayout) -> Markup {
    let [rows, columns] = layout.sides();
    let letter_size = layout.windows[0].sides[0].min(layout.windows[0].sides[1]) as f64 / 4.0;
    html! {
        .viewers #mosaic {
            .picture {
                p { "The mosaic of " (rows) " × " (columns) " pixels" }
                svg viewBox={ "0 0 " (columns) " " (rows) } role="img" aria-label="The places of the scans" {
                    @for (number, window) in (1..).zip(&layout.windows) {
                        @let [top, left] = window.offset;
                        @let [height, width] = window.sides.map(|side| side as f64);
                        rect x=(left) y=(top) width=(width) height=(height) fill="steelblue" fill-opacity="0.25" {}
                        text x=(left + width / 2.0) y=(top + height / 2.0) style={ "font-size:" (letter_size) "px" }
                            text-anchor="middle" dominant-baseline="middle" fill="currentColor" { (number) }
                    }
                }
            }
            table {
                tr { th { "scan" } th { "first row" } th { "first column" } }
                @for (number, window) in (1..).zip(&layout.windows) {
                    tr { td { (number) ": " (window.name) } td { (window.offset[0]) } td { (window.offset[1]) } }
                }
            }
            table {
                tr { th { "seam" } th { "mismatch, px" } th { "correlation" } }
                @for seam in &layout.seams {
                    tr {
                        td { (seam.windows[0] + 1) " and " (seam.windows[1] + 1) }
                        td { (seam.mismatch) }
                        td { (seam.correlation) }
                    }
                }
            }
        }
    }
}
