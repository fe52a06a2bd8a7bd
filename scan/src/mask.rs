//! Masks that the user or the file gives. What they hide reads as NaN.

use std::sync::Arc;

use ndarray::Array2;

use crate::error::Result;
use crate::stack::Stack;

/// One frame for all views, or one for each. Pixels that are not zero are good.
pub(crate) struct Mask(pub(crate) Stack);

/// Whether each pixel is hidden.
pub(crate) type Hidden = Arc<Array2<bool>>;

fn hidden_by(frame: &Array2<f32>) -> Hidden {
    Arc::new(frame.mapv(|value| value == 0.0 || value.is_nan()))
}

/// Hides pixels in every frame of a stack.
pub(crate) fn hide_in_all(stack: Stack, hidden: &Hidden) -> Stack {
    let hidden = Arc::clone(hidden);
    stack.edited(move |_| Ok(hiding(Arc::clone(&hidden))))
}

fn hiding(hidden: Hidden) -> crate::edited::Edit {
    Box::new(move |mut frame| {
        frame.zip_mut_with(&*hidden, |value, &is_hidden| *value = if is_hidden { f32::NAN } else { *value });
    })
}

impl Mask {
    /// Gives the masked views, and what is hidden in all of them alike.
    pub(crate) fn apply(self, views: Stack) -> Result<(Stack, Option<Hidden>)> {
        let Self(mut mask) = self;
        let [count, rows, columns] = views.dim();
        let [frames, own_rows, own_columns] = mask.dim();
        if [own_rows, own_columns] != [rows, columns] || (frames != 1 && frames != count) {
            return Err(mask.error(format_args!(
                "the mask is {frames} x {own_rows} x {own_columns}; it must be {rows} x {columns}, \
                 or {count} x {rows} x {columns} with a frame for each view"
            )));
        }
        if frames == 1 {
            let hidden = hidden_by(&mask.fetch(0)?()?);
            if hidden.iter().all(|&is_hidden| is_hidden) {
                return Err(mask.error("the mask hides every pixel; those that are good must not be zero"));
            }
            return Ok((hide_in_all(views, &hidden), Some(hidden)));
        }
        Ok((views.edited(move |view| Ok(hiding(hidden_by(&mask.fetch(view)?()?)))), None))
    }
}
