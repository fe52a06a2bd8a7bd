//! Phase maps as line integrals: they are unwrapped, and each loses its own offset and ramp.

mod levelling;
mod unwrapping;

use ndarray::ArrayViewMut2;

use crate::error::Result;
use crate::stack::Stack;
use levelling::Reference;

/// The views that decide how all are levelled.
const VIEWS: usize = 5;

/// Zero is what pads such a map. Noise leaves no measured phase at exactly that.
fn unwrap(mut view: ArrayViewMut2<f32>) {
    view.mapv_inplace(|phase| if phase == 0.0 || !phase.is_finite() { f32::NAN } else { phase });
    unwrapping::unwrap(view);
}

/// Reads a few views. Gives the line integrals, and words for what their zero is.
pub(crate) fn as_line_integrals(mut views: Stack) -> Result<(Stack, &'static str)> {
    let count = views.dim()[0];
    let mut references = Vec::new();
    for view in (0..VIEWS.min(count)).map(|at| at * count / VIEWS.min(count)) {
        let mut phase = views.fetch(view)?()?;
        unwrap(phase.view_mut());
        references.push(Reference::of(phase.view()));
    }
    let votes = |reference: &Reference| references.iter().filter(|own| *own == reference).count();
    let reference = references.iter().copied().max_by_key(votes).unwrap_or(Reference::WholeView);
    let edit = move |mut view: ArrayViewMut2<f32>| {
        unwrap(view.view_mut());
        reference.level(view);
    };
    Ok((views.edited(move |_| Ok(Box::new(edit))), reference.words()))
}
